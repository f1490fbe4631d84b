"""What DuckDB can do beyond the common ground."""

from pathlib import Path

import duckdb
import pyarrow as pa
from dlt.extract import DltResource

from usagehouse.sources.common.tables import Table

from .dlt_schema import parquet_resource
from .session import ROWS_PER_BATCH, Session


class DuckDbSession(Session):
    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        native: duckdb.DuckDBPyConnection = self.sql.native_connection
        return native

    def name_in_views(self, table: str) -> str:
        """DuckDB finds a bare name beside the view, whatever the file is later renamed to."""
        return table

    def stream(self, table: Table) -> pa.RecordBatchReader:
        return self.connection.sql(self._select(table)).to_arrow_reader(ROWS_PER_BATCH)

    def resource(self, table: Table, rows: pa.Table, folder: Path) -> DltResource | None:
        # A merge writes every row twice, and sorts them in between.
        hints = {"write_disposition": "append"} if self._all_new(table, rows) else {}
        return parquet_resource(table, rows, folder, **hints)

    def _all_new(self, table: Table, rows: pa.Table) -> bool:
        """Whether no two of these rows, and no stored row, share a key."""
        if table.group or table.name not in self.table_names:
            return False
        key = ", ".join(map(self.column, table.full_key))
        stored = f"FROM {self.name(table.name)} SEMI JOIN incoming USING ({key})"
        repeated = f"FROM incoming GROUP BY {key} HAVING count(*) > 1"
        clashes = f"SELECT 1 {stored} UNION ALL SELECT 1 {repeated} LIMIT 1"
        return not self._with_incoming(rows.select(table.full_key), clashes).num_rows

    def _with_incoming(self, rows: pa.Table, query: str) -> pa.Table:
        self.connection.register("incoming", rows)
        try:
            return self.connection.sql(query).to_arrow_table()
        finally:
            self.connection.unregister("incoming")
