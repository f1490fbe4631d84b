"""What DuckDB can do beyond the common ground."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import duckdb
import pyarrow as pa
from dlt.extract import DltResource

from .....sources.common import Table
from ...changes import Change, matching_columns
from ...dlt_schema import parquet_resource
from ...local_duckdb import THREADS
from ...session import ROWS_PER_BATCH, Session
from . import read_only

_BULK_ROWS = 20_000


class DuckDbSession(Session):
    streams_parquet = True

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        native: duckdb.DuckDBPyConnection = self.sql.native_connection
        return native

    def name_in_views(self, table: str) -> str:
        """DuckDB finds a bare name beside the view, whatever the file is later renamed to."""
        return table

    def batches(self, query: str, schema: pa.Schema) -> pa.RecordBatchReader:
        return self.connection.sql(query).to_arrow_reader(ROWS_PER_BATCH).cast(schema)

    def table(self, query: str, schema: pa.Schema) -> pa.Table:
        return self.connection.sql(query).to_arrow_table().cast(schema)

    def replace_where(self, table: Table, where: str, rows: pa.Table) -> None:
        name = self.name(table.name)
        with self._as_incoming(rows):
            self.execute_in_transaction(
                [f"DELETE FROM {name} WHERE {where}", f"INSERT INTO {name} BY NAME FROM incoming"]
            )

    def require_reading(self, query: str) -> None:
        read_only.require_reading(self.connection, query)

    def shut_out_files(self, query: str) -> None:
        """For as long as this process has the database open. Nothing spills to disk either."""
        self.connection.execute(
            "SET temp_directory = ''; SET autoload_known_extensions = false; "
            "SET enable_external_access = false; SET lock_configuration = true"
        )

    def matching(self, table: Table, rows: pa.Table, columns: Sequence[str]) -> pa.Table:
        matching = matching_columns(table)
        wanted, key = (", ".join(map(self.column, c)) for c in (columns, matching))
        query = f"SELECT {wanted} FROM {self.name(table.name)} SEMI JOIN incoming USING ({key})"
        found = self._with_incoming(rows.select(matching), query)
        return found.cast(rows.select(found.column_names).schema)

    def resource(self, change: Change, folder: Path) -> DltResource:
        self.expect_load(change.rows.num_rows)
        return parquet_resource(change, change.rows_to_load, folder)

    def expect_load(self, row_count: int) -> None:
        if row_count >= _BULK_ROWS:
            self._leave_row_groups_unmerged()

    @contextmanager
    def loading_wide_text(self) -> Iterator[None]:
        """Trying FSST on each column takes a sixth of such a load. Zstandard needs no trial."""
        settings = {"disabled_compression_methods": "'fsst'", "zstd_min_string_length": "1"}
        for name, value in settings.items():
            self.connection.execute(f"SET GLOBAL {name} = {value}")
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # which would hide why the load failed
                self.connection.execute("; ".join(f"RESET GLOBAL {name}" for name in settings))

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        self._leave_row_groups_unmerged()
        return self._with_siblings(THREADS - 1)

    def _leave_row_groups_unmerged(self) -> None:
        """Until the next commit. Merging each large write with the last would write it twice."""
        self.connection.execute("SET max_vacuum_tasks = 0")

    def _with_incoming(self, rows: pa.Table, query: str) -> pa.Table:
        with self._as_incoming(rows):
            return self.connection.sql(query).to_arrow_table()

    @contextmanager
    def _as_incoming(self, rows: pa.Table) -> Iterator[None]:
        self.connection.register("incoming", rows)
        try:
            yield
        finally:
            with suppress(duckdb.TransactionException):  # which would hide why it failed
                self.connection.unregister("incoming")
