"""PostgreSQL. Syncs on any machine exclude each other through advisory locks."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property

from ...dialect import Dialect
from ...errors import WarehouseBusy, WarehouseError, root_cause
from ...reader import Reader
from ...session import Session
from ...warehouse import Extra, Warehouse, digest

EXTRA = Extra("usagehouse[postgres]", "psycopg2", "adbc_driver_postgresql")
with EXTRA:
    import psycopg2

    from .credentials import Credentials, configured_credentials
    from .loader import PostgresLoader
    from .session import PostgresSession
    from .watchdog import HOLDER, Watchdog

_ANY_SYNC = "*"
"""Names the lock that all syncs share, which only shows that they are running."""
_COMMIT = ""
"""Names the lock under which workers take turns to write."""
_HOLDERS = """
    SELECT $holder AS holder FROM pg_locks LEFT JOIN pg_stat_activity AS holder USING (pid)
    WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND locktype = 'advisory' AND granted AND objsubid = 1
        AND (classid::bigint << 32 | objid::bigint) = $key
"""


@dataclass(frozen=True)
class Backend(Warehouse):
    extra = EXTRA
    loader = PostgresLoader
    has_been_run = True
    dialect = Dialect("postgres", has_comments=True)
    engine_errors = (*Warehouse.engine_errors, psycopg2.Error)

    _held: list[tuple[Session, str]] = field(default_factory=list, repr=False, compare=False)
    """Inside `exclusive`: the connection that holds the locks, and this worker's name."""

    @property
    def location(self) -> str:
        host, port = self._credentials.host, self._credentials.parts.get("port", "5432")
        return f"{self} at {host}:{port}/{self._credentials.database}"

    def check(self) -> None:
        with self.reading() as session:
            [rights] = session.rows(
                "SELECT has_database_privilege(current_database(), 'CREATE') AS may_create"
            )
        if not rights["may_create"]:
            raise WarehouseError("The PostgreSQL user needs CREATE on the database, for staging.")

    def is_being_synced(self, session: Reader) -> bool:
        return bool(session.rows(_HOLDERS, holder=HOLDER, key=self._lock_key(_ANY_SYNC)))

    @cached_property
    def _credentials(self) -> Credentials:
        return configured_credentials()

    def _connect(self, worker: str = "") -> PostgresSession:
        destination = self._dlt_destination(credentials=self._credentials)
        return PostgresSession(destination, self.dataset, self.dialect, worker)

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with ExitStack() as stack:
            worker = ""
            if not read_only:
                # Workers read side by side but commit in turn, which keeps the ledger whole.
                # If the locks' connection has been lost, this fails before anything is written.
                locks, worker = self._held[-1]
                stack.enter_context(self._advisory(locks, _COMMIT))
            session = stack.enter_context(self._connect(worker))
            if read_only:
                session.client.execute_sql("SET default_transaction_read_only = on")
            with Watchdog(self._credentials, self.dataset, self._lock_wait) as watchdog:
                try:
                    yield session
                except Exception as error:
                    # The server may have a lock_timeout of its own.
                    if watchdog.holder or "due to lock timeout" in root_cause(error):
                        raise self._locked(watchdog.holder or "another connection") from None
                    raise

    def _locked(self, holder: str) -> WarehouseBusy:
        return WarehouseBusy(
            f"A table in {self} is locked by {holder}; waited up to {self.busy_wait:g} s. "
            "Nothing is lost: end that transaction, or try later."
        )

    @contextmanager
    def _lock(self, names: Sequence[str]) -> Iterator[str]:
        with ExitStack() as stack:
            # A connection of its own: dlt resets one after an error, which drops its locks.
            locks = stack.enter_context(self._connect())
            for name in sorted(names):  # in one order, so that two syncs cannot deadlock
                stack.enter_context(self._advisory(locks, name))
            locks.rows("SELECT pg_advisory_lock_shared($key)", key=self._lock_key(_ANY_SYNC))
            server = [self._credentials.parts.get(name) for name in ("host", "port", "dbname")]
            identity = f"{server} {self.dataset} {sorted(names)}"
            self._held.append((locks, digest(str(sorted(names)))[:8]))
            stack.callback(self._held.pop)
            yield identity

    def _lock_key(self, name: str) -> int:
        return int(digest(f"usagehouse {self.dataset} {name}"), 16) >> 1

    @contextmanager
    def _advisory(self, locks: Session, name: str) -> Iterator[None]:
        key, connection = self._lock_key(name), locks.client.native_connection
        with connection.cursor() as cursor:
            for _ in self._lock_wait():
                cursor.execute("SELECT pg_try_advisory_lock(%s)", [key])
                if cursor.fetchone()[0]:
                    break
            else:
                holders = [row["holder"] for row in locks.rows(_HOLDERS, holder=HOLDER, key=key)]
                holder = holders[0] if holders else "just ended"
                raise self._busy(holder, f" for {name}" if name else "")
        try:
            yield
        finally:
            with suppress(psycopg2.Error), connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_unlock(%s)", [key])
