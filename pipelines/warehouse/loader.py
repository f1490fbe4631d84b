"""Hands batches to dlt."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import dlt
import pyarrow as pa
from dlt.extract import DltResource

from ...sources.common.records.batches import Batch
from ...sources.common.records.tables import Table, arrow_types
from .changes import Change, locating_columns
from .dlt_schema import Layout, dlt_schema
from .errors import WarehouseBusy
from .session import Session

FULL_BYTES = 100 << 20
"""Rows that take this much memory are a load, however few they are."""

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


def plan_changes(session: Session, batches: Sequence[Batch], layout: Layout) -> dict[Table, Change]:
    """The tables must exist."""
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    for batch in batches:
        parts[batch.table].append(batch.data)
    changes = {}
    for table, data in parts.items():
        rows = pa.concat_tables([layout[table].empty_table(), *data], promote_options="default")
        change = Change(table, rows, session.matching(table, rows, locating_columns(table)))
        if change.real_rows.num_rows or change.replaced.num_rows:
            changes[table] = change
    return changes


def load(session: Session, changes: dict[Table, Change]) -> None:
    """Empties `changes`, so that rows that are in a file take no memory during the load."""
    if not changes:
        return
    layout = {table: change.rows.schema for table, change in changes.items()}
    with (
        tempfile.TemporaryDirectory(dir=session.working_folder) as working_folder,
        session.loading(changes.values()),
    ):
        resources = [session.resource(changes.pop(table), Path(working_folder)) for table in layout]
        run_pipeline(session, resources, layout, working_folder)


def run_pipeline(
    session: Session, resources: Sequence[DltResource], layout: Layout, working_folder: str
) -> None:
    # A crash may have left staging tables whose types are no longer the right ones.
    session.clear_staging()
    pipeline = dlt.pipeline(
        _PIPELINE_NAME,
        pipelines_dir=working_folder,
        destination=session.destination,
        dataset_name=session.dataset,
    )
    try:
        pipeline.run(resources, schema=dlt_schema(layout))
    finally:
        if pipeline.is_active:
            pipeline.deactivate()
    session.after_load(layout)
