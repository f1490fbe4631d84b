"""Our tables, in dlt's terms."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import dlt
import pyarrow as pa
import pyarrow.parquet as pq
from dlt.common.libs.pyarrow import py_arrow_to_table_schema_columns
from dlt.common.schema import Schema
from dlt.extract import DltResource

from ...sources.common.records.tables import Table, table_hints
from .changes import Change

SCHEMA_NAME = "usagehouse"
_ROW_GROUP = 122_880  # DuckDB's own size, so that each of its threads takes one

Layout = Mapping[Table, pa.Schema]


def dlt_schema(layout: Layout) -> Schema:
    schema = Schema(SCHEMA_NAME)
    for table, columns in layout.items():
        described = dlt.resource([], name=table.name, **table_hints(table)).compute_table_schema()
        hinted = described["columns"]
        described["columns"] = {
            name: column | hinted.get(name, {})
            for name, column in py_arrow_to_table_schema_columns(columns).items()
        }
        schema.update_table(described)
    return Schema.from_stored_schema(schema.to_dict())  # which gives it a version


def table_resource(change: Change, item: Any, **hints: Any) -> DltResource:
    usual: dict[str, Any] = table_hints(change.table) | (
        {"write_disposition": "append"} if change.only_adds else {}
    )
    resource: DltResource = dlt.resource([item], name=change.table.name, **usual | hints)
    return resource


def parquet_resource(change: Change, rows: pa.Table, folder: Path, **hints: Any) -> DltResource:
    """dlt's own writer builds dictionaries and compresses, for a file that is read once."""
    file, key = folder / change.table.name, hints.get("primary_key", change.table.full_key)
    pq.write_table(
        pa.table(rows.columns, file_schema(rows.schema, key)),
        file,
        use_dictionary=False,
        compression=None,
        write_statistics=False,
        row_group_size=_ROW_GROUP,
    )
    return file_resource(change, file, rows.num_rows, **hints)


def file_resource(change: Change, file: Path, row_count: int, **hints: Any) -> DltResource:
    item = dlt.mark.with_file_import(str(file), "parquet", row_count)
    return table_resource(change, item, **hints)


def file_schema(columns: pa.Schema, key: Collection[str]) -> pa.Schema:
    """Given any other nullability than the table's, dlt would write the file again."""
    return pa.schema(field.with_nullable(field.name not in key) for field in columns)


def layout_of(tables: Iterable[Table]) -> Layout:
    return {table: pa.schema(table.all_columns) for table in tables}
