"""Bounds the time that a statement waits for someone else's lock, and finds out whose it is.

A `lock_timeout` would do neither for the connections that dlt opens, nor yield to a signal.
"""

import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, Self

import psycopg2

from ...dialect import Dialect
from ...lock_wait import LockWait
from ...statement import Quoting, Sql
from .credentials import APPLICATION_NAME, Credentials

HOLDER = Sql("""
    concat_ws(', ', 'PID ' || holder.pid, 'user ' || holder.usename,
        nullif(holder.application_name, ''), host(holder.client_addr), holder.state)
""")
"""Describes a row of `pg_stat_activity AS holder`, as far as this user may see it."""

_POLL_SECONDS = 0.25
# Under a name of the user's own, connections are also told apart by the dataset that they name.
_BLOCKED = """
    SELECT ours.pid, ours.query_start, string_agg($holder, '; ')
    FROM pg_stat_activity AS ours
    LEFT JOIN pg_stat_activity AS holder ON holder.pid = ANY (pg_blocking_pids(ours.pid))
    WHERE ours.wait_event_type = 'Lock' AND ours.wait_event <> 'extend'
        AND ours.usename = session_user AND ours.datname = current_database()
        AND ours.application_name = current_setting('application_name')
        AND (
            ours.application_name = $name
            OR strpos(ours.query, $dataset) > 0
            AND ours.client_addr IS NOT DISTINCT FROM inet_client_addr()
        )
    GROUP BY 1, 2
"""


class Watchdog:
    def __init__(
        self, credentials: Credentials, dataset: str, wait: Callable[[], LockWait]
    ) -> None:
        self.holder: str | None = None
        """Set once a statement has been cancelled."""
        self._credentials = credentials
        blocked = Sql(_BLOCKED, holder=HOLDER, name=APPLICATION_NAME, dataset=f'{dataset}".')
        self._blocked = Quoting(Dialect("postgres")).text(blocked)
        self._new_wait = wait
        self._done = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()

    def _run(self) -> None:
        while not self._done.wait(_POLL_SECONDS):  # a short session needs no second connection
            with (
                suppress(psycopg2.Error),
                closing(psycopg2.connect(self._credentials.to_native_representation())) as server,
            ):
                server.autocommit = True
                self._watch(server.cursor())

    def _watch(self, cursor: Any) -> None:
        waits: dict[tuple[Any, ...], LockWait] = {}
        while not self._done.wait(_POLL_SECONDS):
            cursor.execute(self._blocked)
            for pid, began, holder in cursor.fetchall():
                if self.holder or waits.setdefault((pid, began), self._new_wait()).is_over:
                    self.holder = self.holder or holder or "another connection"
                    cursor.execute("SELECT pg_cancel_backend(%s)", [pid])
