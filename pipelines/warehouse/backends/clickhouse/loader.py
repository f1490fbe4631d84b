"""Loads into ClickHouse, which may drop rows without an error."""

from pathlib import Path

from dlt.extract import DltResource

from .....sources.common import Table
from ...changes import Change
from ...dlt_schema import parquet_resource
from ...errors import WarehouseError
from ...loader import Loader


class ClickHouseLoader(Loader):
    def load(self, changes: dict[Table, Change]) -> None:
        expected = {t: self.session.count(t) + change.net_rows for t, change in changes.items()}
        super().load(changes)
        for table, rows in expected.items():
            if (found := self.session.count(table)) < rows:
                raise WarehouseError(
                    f"ClickHouse has dropped rows: {table.name} should have {rows:,}, and has "
                    f"{found:,}. Let this user change the settings insert_deduplicate and "
                    "deduplicate_insert."
                )

    def _resource(self, change: Change, folder: Path) -> DltResource:
        return parquet_resource(change, change.rows_to_load, folder, file_format="parquet")
