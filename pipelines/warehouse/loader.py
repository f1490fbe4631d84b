"""Hands batches to dlt."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import dlt
import pyarrow as pa
import pyarrow.parquet as pq
from dlt.common.destination.exceptions import DestinationUndefinedEntity
from dlt.common.libs.pyarrow import py_arrow_to_table_schema_columns
from dlt.common.schema import Schema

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
    data = _by_table(batches)
    hints = {table: table_hints(table) for table in data}
    for table in data:
        # A merge writes every row twice and sorts them in between.
        if not table.group and session.surely_all_new(table, data[table]):
            hints[table]["write_disposition"] = "append"
    schema = _dlt_schema({table: layout[table] for table in layout if table in data})
    # A crash may have left staging tables whose types are no longer the right ones.
    _drop_staging(session)
    with tempfile.TemporaryDirectory(dir=folder) as working_folder:
        pipeline = dlt.pipeline(
            _PIPELINE_NAME,
            pipelines_dir=working_folder,
            destination=session.destination,
            dataset_name=session.dataset,
        )
        items = {t: _item(t, layout[t], data[t], working_folder, session) for t in data}
        resources = [
            dlt.resource([items[table]], name=table.name, **hints[table]) for table in data
        ]
        try:
            pipeline.run(resources, schema=schema)
        finally:
            if pipeline.is_active:
                pipeline.deactivate()
    _drop_staging(session)


def _item(table: Table, columns: pa.Schema, rows: pa.Table, folder: str, session: Session) -> Any:
    if session.destination.destination_name != "duckdb":
        return rows
    file = Path(folder, table.name)
    # dlt's own writer builds dictionaries and compresses, for a file that is read once, at once.
    # Given any other columns, order or nullability than the table's, it would write it again.
    fields = [field.with_nullable(field.name not in table.full_key) for field in columns]
    padded = pa.concat_tables([columns.empty_table(), rows], promote_options="default")
    rows = padded.cast(pa.schema(fields))
    pq.write_table(rows, file, use_dictionary=False, compression=None, write_statistics=False)
    return dlt.mark.with_file_import(str(file), "parquet", rows.num_rows)


def _by_table(batches: Iterable[Batch]) -> dict[Table, pa.Table]:
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    for batch in batches:
        parts[batch.table].append(batch.data)
    return {t: pa.concat_tables(data, promote_options="default") for t, data in parts.items()}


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
