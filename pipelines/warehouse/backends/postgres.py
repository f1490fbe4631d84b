"""PostgreSQL. Syncs on any machine exclude each other through advisory locks."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from dlt.extract import DltResource

from ....sources.common import TEXT, Table
from ....sources.common.core import secrets
from ..changes import Change
from ..dialect import Dialect
from ..dlt_schema import parquet_resource
from ..errors import WarehouseError
from ..session import CsvSession, Session
from ..warehouse import Extra, Warehouse, digest

EXTRA = Extra("usagehouse[postgres]", "psycopg2", "adbc_driver_postgresql")
with EXTRA:
    import psycopg2
    import psycopg2.errors

_POLL_SECONDS = 0.1
# Another worker's commit is sure to end, so it is waited for longer than its whole sync would be.
_LONGEST_COMMIT_SECONDS = 3600
_ANY_SYNC = "*"
"""Names the lock that all syncs share, which only shows that they are running."""


class PostgresSession(CsvSession):
    query_errors = (*Session.query_errors, psycopg2.Error)

    def __enter__(self) -> Any:
        password = getattr(self._client.config.credentials, "password", None) or ""
        secrets.remember(password, in_data=False)  # no provider has seen it
        super().__enter__()
        self.sql.execute_sql("SET TIME ZONE 'UTC'; SET jit = off")  # it outlasts these queries
        return self

    @contextmanager
    def streaming_cursor(self, query: str) -> Iterator[Any]:
        # Only a named cursor keeps the rows on the server until they are asked for.
        with self.sql.begin_transaction(), self.sql.native_connection.cursor("rows") as cursor:
            cursor.execute(query)
            yield cursor

    def copy_out(self, query: str, file: BinaryIO) -> None:
        self._copy(f"({query}) TO STDOUT", file)

    def copy_in(self, table: Table, file: BinaryIO) -> None:
        columns = ", ".join(map(self.column, table.columns))
        self._copy(f"{self.name(table.name)} ({columns}) FROM STDIN", file)

    def resource(self, change: Change, folder: Path) -> DltResource:
        # Binary COPY. dlt's CSV path would turn empty text into null.
        return parquet_resource(change, change.rows_to_load, folder, file_format="parquet")

    def replaced_by(self, table: Table, rows: pa.Table) -> pa.Table:
        # While a table grows quickly its statistics lag, and the planner would read all of it.
        with self.sql.begin_transaction():
            self.sql.execute_sql("SET LOCAL enable_seqscan = off")
            return super().replaced_by(table, rows)

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        return self._with_siblings(1)

    def create_indexes(self, tables: Iterable[Table]) -> None:
        """Without indexes, each load and each day of the ledger would read whole tables."""
        listing = "SELECT indexname FROM pg_indexes WHERE schemaname = %s"
        existing = {row["indexname"] for row in self.rows(listing, self.dataset)}
        for table in tables:
            for purpose, columns in self._indexes(table).items():
                if (index := _index_name(table.name, purpose)) not in existing:
                    self._execute_if_permitted(
                        f"CREATE INDEX {index} ON {self.name(table.name)} ({columns})"
                    )

    def recount(self, table: str, expected: int) -> int:
        """A count reads the whole table, but the server keeps a tally of inserts and deletes. Its
        distance from the true count is noted on the key's index, and holds until a crash, a
        rollback or a TRUNCATE; then the rows are counted again.
        """
        index = f"{self.sql.fully_qualified_dataset_name()}.{_index_name(table, 'key')}"
        [known] = self.rows(
            "SELECT concat(pg_relation_filenode(relid), ' ') AS file,"
            " n_tup_ins - n_tup_del AS tally, obj_description(to_regclass(%s), 'pg_class') AS note"
            " FROM pg_stat_all_tables WHERE relid = %s::regclass",
            index,
            self.name(table),
        )
        if known["note"] == f"{known['file']}{known['tally'] - expected}":
            return expected
        count = self.count(table)
        # A tally of zero is also what a server shows that keeps none.
        note = f"{known['file']}{known['tally'] - count}" if known["tally"] else None
        if note != known["note"]:
            self._execute_if_permitted(f"COMMENT ON INDEX {index} IS {self.dialect.literal(note)}")
        return count

    def _copy(self, what: str, file: BinaryIO) -> None:
        with self.sql.native_connection.cursor() as cursor:
            cursor.copy_expert(f"COPY {what} (FORMAT csv, ENCODING 'UTF8')", file, size=1 << 20)

    def _indexes(self, table: Table) -> dict[str, str]:
        # Keys are only compared for equality, which needs no collation.
        key = ", ".join(
            self.column(name) + " text_pattern_ops" * (table.all_columns[name] == TEXT)
            for name in table.key
        )
        days = table.time or ("usage_date" if "usage_date" in table.columns else None)
        by_time = {"time": self.column(days)} if days and days not in table.key[:1] else {}
        return ({"key": key} if key else {}) | by_time

    def _execute_if_permitted(self, statement: str) -> None:
        """For what only makes things quicker, and so is no reason to fail."""
        refusals = psycopg2.errors.InsufficientPrivilege, psycopg2.errors.UndefinedTable
        with suppress(*refusals), self.sql.native_connection.cursor() as cursor:
            cursor.execute(statement)


def _index_name(table: str, purpose: str) -> str:
    return f"{table[:40]}_{digest(table)[:6]}_{purpose}"


@dataclass(frozen=True)
class Backend(Warehouse):
    extra = EXTRA
    dialect = Dialect("postgres", has_comments=True)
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

    def is_being_synced(self, session: Session) -> bool:
        holders = session.rows(
            "SELECT 1 FROM pg_locks JOIN pg_database ON database = pg_database.oid "
            "WHERE datname = current_database() AND locktype = 'advisory' AND objsubid = 1 "
            "AND (classid::bigint << 32 | objid::bigint) = %s",
            self._lock_key(_ANY_SYNC),
        )
        return bool(holders)

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with ExitStack() as stack:
            worker = ""
            if not read_only:
                # Workers read side by side but commit in turn, which keeps the ledger whole.
                # If the locks' connection has been lost, this fails before anything is written.
                locks, worker = self._held[-1]
                stack.enter_context(self._advisory(locks, "", _LONGEST_COMMIT_SECONDS))
            session = PostgresSession(self._dlt_destination(), self.dataset, self.dialect, worker)
            stack.enter_context(session)
            if read_only:
                session.sql.execute_sql("SET default_transaction_read_only = on")
            yield session

    @contextmanager
    def _lock(self, names: Sequence[str]) -> Iterator[str]:
        with ExitStack() as stack:
            # A connection of its own: dlt resets one after an error, which drops its locks.
            locks = PostgresSession(self._dlt_destination(), self.dataset, self.dialect)
            stack.enter_context(locks)
            for name in sorted(names):  # in one order, so that two syncs cannot deadlock
                stack.enter_context(self._advisory(locks, name, self.busy_wait))
            locks.rows("SELECT pg_advisory_lock_shared(%s)", self._lock_key(_ANY_SYNC))
            identity = f"{locks.sql.native_connection.dsn} {self.dataset} {sorted(names)}"
            self._held.append((locks, digest(str(sorted(names)))[:8]))
            stack.callback(self._held.pop)
            yield identity

    def _lock_key(self, name: str) -> int:
        return int(digest(f"usagehouse {self.dataset} {name}"), 16) >> 1

    @contextmanager
    def _advisory(self, locks: Session, name: str, wait: float) -> Iterator[None]:
        key = self._lock_key(name)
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
