"""Hands batches to dlt."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import dlt
import pyarrow as pa
from dlt.common.destination.exceptions import DestinationUndefinedEntity
from dlt.common.libs.pyarrow import py_arrow_to_table_schema_columns
from dlt.common.schema import Schema
from dlt.extract import DltResource

from usagehouse.sources.common.batches import Batch
from usagehouse.sources.common.hints import table_hints
from usagehouse.sources.common.tables import Table

from .session import SCHEMA_NAME, Session

# Not "usagehouse": dlt would take the [usagehouse] section for this pipeline's own settings.
_PIPELINE_NAME = "usagehouse_sync"


Layout = Mapping[Table, pa.Schema]


def create_missing(session: Session, layout: Layout) -> list[str]:
    """Create tables and columns, and return the new columns that no contract mentions."""
    stored = session.columns(tuple(table.name for table in layout))
    missing = [
        (table, name)
        for table, columns in layout.items()
        for name in columns.names
        if name not in stored.get(table.name, ())
    ]
    if missing:
        dataset = dlt.dataset(session.destination, session.dataset, _dlt_schema(layout))
        with dataset.destination_client as client:
            client.initialize_storage()
            # Unforced, dlt skips a schema that it has seen, even if a table was dropped since.
            client.update_stored_schema(force=True)
        session.forget_table_names()
    return [f"{table.name}.{name}" for table, name in missing if name not in table.all_columns]


def load(session: Session, batches: Sequence[Batch], layout: Layout, folder: Path) -> None:
    if not batches:
        return
    names = {batch.table.name for batch in batches}
    schema = _dlt_schema({table: types for table, types in layout.items() if table.name in names})
    # A crash may have left staging tables whose types are no longer the right ones.
    _drop_staging(session)
    with tempfile.TemporaryDirectory(dir=folder) as working_folder:
        pipeline = dlt.pipeline(
            _PIPELINE_NAME,
            pipelines_dir=working_folder,
            destination=session.destination,
            dataset_name=session.dataset,
        )
        try:
            pipeline.run(list(_resources(batches)), schema=schema)
        finally:
            if pipeline.is_active:
                pipeline.deactivate()
    _drop_staging(session)


def _resources(batches: Iterable[Batch]) -> Iterator[DltResource]:
    by_table: dict[str, list[Batch]] = defaultdict(list)
    for batch in batches:
        by_table[batch.table.name].append(batch)
    for name, parts in by_table.items():
        data = pa.concat_tables([part.data for part in parts], promote_options="default")
        yield dlt.resource([data], name=name, **table_hints(parts[0].table))


def _dlt_schema(layout: Mapping[Table, pa.Schema]) -> Schema:
    schema = Schema(SCHEMA_NAME)
    for table, columns in layout.items():
        resource = dlt.resource([], name=table.name, **table_hints(table))
        described = resource.compute_table_schema()
        hinted = described["columns"]
        described["columns"] = {
            name: column | hinted.get(name, {})
            for name, column in py_arrow_to_table_schema_columns(columns).items()
        }
        schema.update_table(described)
    schema._bump_version()
    return schema


def _drop_staging(session: Session) -> None:
    with session.sql.with_staging_dataset(), suppress(DestinationUndefinedEntity):
        session.sql.drop_dataset()
