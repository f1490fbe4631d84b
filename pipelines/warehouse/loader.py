"""Hands batches to dlt."""

import tempfile
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import ClassVar

import dlt
import pyarrow.parquet as pq
from dlt.extract import DltResource

from ...sources.common.records.tables import Table, arrow_types
from .changes import Append, Change
from .dlt_schema import Layout, dlt_schema, file_resource, table_resource
from .errors import WarehouseBusy
from .session import Session

FULL_BYTES = 100 << 20
"""Rows that take this much memory are a load, however few they are."""

# Not "usagehouse": dlt would take the [usagehouse] section for this pipeline's own settings.
_PIPELINE_NAME = "usagehouse_sync"


class Loader:
    """A backend extends it where its engine has a quicker or a safer way."""

    rows_per_load: ClassVar[int] = 100_000
    streams_parquet: ClassVar[bool] = False
    """Whether a file of any size is loaded within the memory limit."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def load(self, changes: dict[Table, Change]) -> None:
        """Empties `changes`, so that rows that are in a file take no memory during the load."""
        if layout := {table: change.rows.schema for table, change in changes.items()}:
            with tempfile.TemporaryDirectory(dir=self.session.working_folder) as folder:
                self._run(
                    [self._resource(changes.pop(t), Path(folder)) for t in layout], layout, folder
                )

    def append_file(self, table: Table, file: Path, row_count: int) -> None:
        """Only if it `streams_parquet`."""
        nothing = pq.read_schema(file).empty_table()
        resource = file_resource(Append(table, nothing, nothing), file, row_count)
        with tempfile.TemporaryDirectory(dir=self.session.working_folder) as folder:
            self._run([resource], {table: nothing.schema}, folder)

    def of_wide_text(self) -> AbstractContextManager[None]:
        """Wraps loads with many columns that queries seldom read."""
        return nullcontext()

    def _resource(self, change: Change, folder: Path) -> DltResource:
        return table_resource(change, change.rows_to_load)

    def _run(self, resources: Sequence[DltResource], layout: Layout, folder: str) -> None:
        with self.session.loading(layout):
            pipeline = dlt.pipeline(
                _PIPELINE_NAME,
                pipelines_dir=folder,
                destination=self.session.destination,
                dataset_name=self.session.dataset,
            )
            try:
                pipeline.run(resources, schema=dlt_schema(layout))
            finally:
                if pipeline.is_active:
                    pipeline.deactivate()


def create_missing(session: Session, layout: Layout) -> list[str]:
    """Create tables and columns, and return the new columns that no contract mentions."""
    stored = session.columns(tuple(table.name for table in layout))
    missing = []
    for table, columns in layout.items():
        types = arrow_types(stored.get(table.name, {}))
        for column in columns:
            if column.name not in types:
                missing.append((table, column.name))
            elif types[column.name] != column.type and column.name not in table.all_columns:
                raise WarehouseBusy(
                    f"Another sync has just added {table.name}.{column.name} with another type. "
                    "Nothing is lost: sync again."
                )
    if missing:
        session.create(layout)
    return [f"{table.name}.{name}" for table, name in missing if name not in table.all_columns]
