"""Loads into PostgreSQL."""

from pathlib import Path

from dlt.extract import DltResource

from ...changes import Change
from ...dlt_schema import parquet_resource
from ...loader import Loader


class PostgresLoader(Loader):
    def _resource(self, change: Change, folder: Path) -> DltResource:
        # Binary COPY. dlt's CSV path would turn empty text into null.
        return parquet_resource(change, change.rows_to_load, folder, file_format="parquet")
