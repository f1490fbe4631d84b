"""What DuckDB can do beyond the common ground."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import duckdb
import pyarrow as pa

from .....sources.common import Table
from ...changes import matching_columns
from ...reader import ROWS_PER_BATCH
from ...session import Session, decimal
from ...statement import EVERY_ROW, Sql, columns
from . import read_only


class DuckDbSession(Session):
    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        native: duckdb.DuckDBPyConnection = self.client.native_connection
        return native

    def batches(self, query: Sql, schema: pa.Schema) -> pa.RecordBatchReader:
        return self.connection.sql(self._text(query)).to_arrow_reader(ROWS_PER_BATCH).cast(schema)

    def matching(
        self, table: Table, rows: pa.Table, wanted: Sequence[str], hint: Sql = EVERY_ROW
    ) -> pa.Table:
        key = matching_columns(table)
        template = "SELECT $wanted FROM $table SEMI JOIN incoming USING ($key) WHERE $hint"
        query = Sql(template, wanted=columns(wanted), table=table, key=columns(key), hint=hint)
        return self.with_incoming(rows.select(key), query).cast(rows.select(wanted).schema)

    def user_cursor(self, query: str, *, no_files: bool) -> AbstractContextManager[Any]:
        read_only.require_reading(self.connection, query)
        if no_files:  # for as long as this process has the database open; nothing spills either
            self.connection.execute(
                "SET temp_directory = ''; SET autoload_known_extensions = false; "
                "SET enable_external_access = false; SET lock_configuration = true"
            )
        return self._streaming_cursor(query)

    def replace(self, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
        with self._as_incoming(rows.select(list(table.all_columns))):
            self.overwrite(table, Sql("FROM incoming"), where)

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """DuckDB would fail on a value that does not fit, even in a row that is deleted."""
        template = "ALTER TABLE $t ALTER COLUMN $c TYPE $kind USING TRY_CAST($c AS $kind)"
        self._execute(*(Sql(template, t=table, c=c, kind=decimal(kind)) for c in columns(names)))

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        self.leave_row_groups_unmerged()
        [(threads,)] = self.connection.execute("SELECT current_setting('threads')").fetchall()
        return self._with_siblings(threads - 1)

    def leave_row_groups_unmerged(self) -> None:
        """Until the next commit. Merging each large write with the last would write it twice."""
        self.connection.execute("SET max_vacuum_tasks = 0")

    def with_incoming(self, rows: pa.Table, query: Sql) -> pa.Table:
        """The query finds `rows` under that name."""
        with self._as_incoming(rows):
            return self.connection.sql(self._text(query)).to_arrow_table()

    def _name_in_views(self, table: str) -> str:
        """DuckDB finds a bare name beside the view, whatever the file is later renamed to."""
        return table

    @contextmanager
    def _as_incoming(self, rows: pa.Table) -> Iterator[None]:
        self.connection.register("incoming", rows)
        try:
            yield
        finally:
            with suppress(duckdb.TransactionException):  # which would hide why it failed
                self.connection.unregister("incoming")
