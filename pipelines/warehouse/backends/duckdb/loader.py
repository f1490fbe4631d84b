"""Loads into DuckDB, from Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from dlt.extract import DltResource

from .....sources.common import Table
from ...changes import Change
from ...dlt_schema import parquet_resource
from ...loader import Loader
from .session import DuckDbSession

_BULK_ROWS = 20_000


class DuckDbLoader(Loader):
    session: DuckDbSession
    # With the page that reaches it, two full row groups: DuckDB writes those at once, in parallel.
    rows_per_load = 2 * 122_880 - 1_000
    streams_parquet = True

    def append_file(self, table: Table, file: Path, row_count: int) -> None:
        self.session.leave_row_groups_unmerged()
        super().append_file(table, file, row_count)

    @contextmanager
    def of_wide_text(self) -> Iterator[None]:
        """Trying FSST on each column takes a sixth of such a load. Zstandard needs no trial."""
        settings = {"disabled_compression_methods": "'fsst'", "zstd_min_string_length": "1"}
        for name, value in settings.items():
            self.session.connection.execute(f"SET GLOBAL {name} = {value}")
        try:
            yield
        finally:
            with suppress(duckdb.Error):  # which would hide why the load failed
                self.session.connection.execute(
                    "; ".join(f"RESET GLOBAL {name}" for name in settings)
                )

    def _resource(self, change: Change, folder: Path) -> DltResource:
        if change.rows.num_rows >= _BULK_ROWS:
            self.session.leave_row_groups_unmerged()
        return parquet_resource(change, change.rows_to_load, folder)
