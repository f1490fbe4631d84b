"""PostgreSQL. Syncs on any machine exclude each other through advisory locks."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psycopg2
import pyarrow as pa
from dlt.extract import DltResource

from usagehouse.sources.common import secrets
from usagehouse.sources.common.tables import Table

from ..errors import WarehouseError
from .dlt_schema import parquet_resource
from .session import Session
from .warehouse import Warehouse, digest

_POLL_SECONDS = 0.1
# Another worker's commit is sure to end, so it is waited for longer than its whole sync would be.
_LONGEST_COMMIT_SECONDS = 3600


class PostgresSession(Session):
    def __enter__(self) -> Any:
        password = getattr(self._client.config.credentials, "password", None) or ""
        secrets.remember(password, in_data=False)  # no provider has seen it
        super().__enter__()
        self.sql.execute_sql("SET TIME ZONE 'UTC'")
        return self

    @contextmanager
    def streaming_cursor(self, query: str) -> Iterator[Any]:
        # Only a named cursor keeps the rows on the server until they are asked for.
        with self.sql.begin_transaction(), self.sql.native_connection.cursor("rows") as cursor:
            cursor.execute(query)
            yield cursor

    def resource(self, table: Table, rows: pa.Table, folder: Path) -> DltResource | None:
        # Binary COPY. dlt's CSV path would turn empty text into null.
        return parquet_resource(table, rows, folder, file_format="parquet")


@dataclass(frozen=True)
class Postgres(Warehouse):
    engine_errors = (*Warehouse.engine_errors, psycopg2.Error)

    _held: list[tuple[Session, str]] = field(default_factory=list, repr=False, compare=False)
    """Inside `exclusive`: the connection that holds the locks, and this worker's name."""

    def check(self) -> None:
        with self.reading() as session:
            [rights] = session.rows(
                "SELECT has_database_privilege(current_database(), 'CREATE') AS may_create"
            )
        if not rights["may_create"]:
            raise WarehouseError("The PostgreSQL user needs CREATE on the database, for staging.")

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with ExitStack() as stack:
            worker = ""
            if not read_only:
                # Workers read side by side but commit in turn, which keeps the ledger whole.
                # If the locks' connection has been lost, this fails before anything is written.
                locks, worker = self._held[-1]
                stack.enter_context(self._advisory(locks, "", _LONGEST_COMMIT_SECONDS))
            session = PostgresSession(self._dlt_destination(), self.dataset, worker)
            stack.enter_context(session)
            if read_only:
                session.sql.execute_sql("SET default_transaction_read_only = on")
            yield session

    @contextmanager
    def _lock(self, names: Sequence[str]) -> Iterator[str]:
        with ExitStack() as stack:
            # A connection of its own: dlt resets one after an error, which drops its locks.
            locks = stack.enter_context(PostgresSession(self._dlt_destination(), self.dataset))
            for name in sorted(names):  # in one order, so that two syncs cannot deadlock
                stack.enter_context(self._advisory(locks, name, self.busy_wait))
            identity = f"{locks.sql.native_connection.dsn} {self.dataset} {sorted(names)}"
            self._held.append((locks, digest(str(sorted(names)))[:8]))
            stack.callback(self._held.pop)
            yield identity

    @contextmanager
    def _advisory(self, locks: Session, name: str, wait: float) -> Iterator[None]:
        key = int(digest(f"usagehouse {self.dataset} {name}"), 16) >> 1
        connection, deadline = locks.sql.native_connection, time.monotonic() + wait
        with connection.cursor() as cursor:
            while (
                cursor.execute("SELECT pg_try_advisory_lock(%s)", [key]) or not cursor.fetchone()[0]
            ):
                if time.monotonic() >= deadline:
                    raise self._busy(f" for {name}" if name else "")
                time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            with suppress(psycopg2.Error), connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_unlock(%s)", [key])
