"""Hands batches to dlt."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import dlt
import pyarrow as pa

from usagehouse.sources.common.batches import Batch
from usagehouse.sources.common.tables import Table, arrow_types

from ..errors import WarehouseBusy
from .dlt_schema import Layout, dlt_schema
from .session import Session

# Not "usagehouse": dlt would take the [usagehouse] section for this pipeline's own settings.
_PIPELINE_NAME = "usagehouse_sync"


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


def load(session: Session, batches: Sequence[Batch], layout: Layout, folder: Path) -> None:
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    for batch in batches:
        parts[batch.table].append(batch.data)
    with tempfile.TemporaryDirectory(dir=folder) as working_folder:
        resources = []
        for table, data in parts.items():
            rows = pa.concat_tables([layout[table].empty_table(), *data], promote_options="default")
            if (resource := session.resource(table, rows, Path(working_folder))) is not None:
                resources.append(resource)
        if not resources:
            return
        # A crash may have left staging tables whose types are no longer the right ones.
        session.clear_staging()
        pipeline = dlt.pipeline(
            _PIPELINE_NAME,
            pipelines_dir=working_folder,
            destination=session.destination,
            dataset_name=session.dataset,
        )
        try:
            pipeline.run(resources, schema=dlt_schema({table: layout[table] for table in parts}))
        finally:
            if pipeline.is_active:
                pipeline.deactivate()
    session.clear_staging()
