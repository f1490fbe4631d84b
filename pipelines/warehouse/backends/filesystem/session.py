"""Reads and writes Delta tables as if they were a database."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import dlt
import duckdb
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable
from dlt.common.destination import AnyDestination
from dlt.common.libs.pyarrow import py_arrow_to_table_schema_columns
from dlt.common.schema.typing import TTableSchemaColumns
from dlt.extract import DltResource

from .....sources.common.records.tables import DATE, TEXT, WITHDRAWN, Table, table_hints
from ...changes import Change, locating_columns
from ...dialect import DUCKDB, Dialect
from ...dlt_schema import Layout, parquet_resource
from ...session import ROWS_PER_BATCH, Query, Row, Session, ViewlessSession
from ..duckdb.session import DuckDbSession
from .delta_tables import MONTH, SMALL_ROW_GROUPS, DeltaTables

_OPENED_AT_ONCE = 8  # each takes several round trips to an object store


class LakeSession(DuckDbSession, ViewlessSession):
    streams_parquet = False
    has_atomic_builds = False

    def __init__(
        self, memory: duckdb.DuckDBPyConnection, lake: AnyDestination, dataset: str
    ) -> None:
        memory.execute(f'CREATE SCHEMA "{dataset}"')
        super().__init__(cast(AnyDestination, dlt.destinations.duckdb(memory)), dataset, DUCKDB)
        self.destination = lake
        self.delta = DeltaTables(lake, dataset)
        self._current: set[str] = set()
        self._written: set[str] = set()
        if not self.delta.is_local:
            memory.register_filesystem(self.delta.filesystem)

    def __exit__(self, *exception: object) -> None:
        super().__exit__(*exception)
        self.delta.close()

    def name(self, table: str) -> str:
        """Also points the view of that name at the table's current files."""
        name = super().name(table)
        if table not in self._current and (delta := self._tables.get(table)):
            delta.update_incremental()
            self.connection.register("shape", _columns(delta).empty_table())
            self.connection.execute(f'CREATE OR REPLACE TEMP TABLE "{table} shape" AS FROM shape')
            query = f'FROM "{table} shape"'  # has the columns that no file has yet
            if files := self.delta.files(table, delta):
                paths = ", ".join(self.dialect.literal(file) for file in files)
                options = "union_by_name = true, hive_partitioning = false"
                query += f" UNION ALL BY NAME FROM read_parquet([{paths}], {options})"
            columns = ", ".join(map(self.column, _columns(delta).names))
            self.connection.execute(
                f"CREATE OR REPLACE VIEW {name} AS SELECT {columns} FROM ({query})"
            )
            self._current.add(table)
        return name

    def shut_out_files(self, query: str) -> None:
        files = [f for name, delta in self._tables.items() for f in self.delta.files(name, delta)]
        self.connection.execute(f"SET allowed_paths = [{', '.join(map(DUCKDB.literal, files))}]")
        super().shut_out_files(query)

    def datasets_with(self, table: str) -> list[str]:
        return self.delta.datasets_with(table)

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        return {
            name: py_arrow_to_table_schema_columns(_columns(table))
            for name, table in self._tables.items()
            if name.startswith(prefixes)
        }

    def create(self, layout: Layout, **description: Any) -> None:
        self.delta.initialize()
        for table, columns in layout.items():
            is_partitioned = table.time is not None
            with_month = columns.append(pa.field(MONTH, TEXT)) if is_partitioned else columns
            self.delta.ensure(table.name, with_month, **description)
        vars(self).pop("_tables", None)
        self._current.clear()

    def create_model(self, model: Table, about: str, comments: Mapping[str, str]) -> None:
        self.create({model: pa.schema(model.columns)}, about=about, comments=comments)

    def overwrite(self, model: Table, where: str, query: Query) -> None:
        def with_month(dialect: Dialect, qualify: Callable[[str], str]) -> str:
            month = (
                f", substring(cast(usage_date AS string), 1, 7) AS {MONTH}" if model.time else ""
            )
            return f"SELECT *{month} FROM ({query(dialect, qualify)}) AS model"

        self._overwrite(model.name, where, with_month)
        self.changed(model.name)

    def _overwrite(self, table: str, where: str, query: Query) -> None:
        self._write(table, where, query(self.dialect, self.name))

    def _write(self, table: str, where: str, sql: str) -> None:
        self.delta.overwrite(table, self.connection.sql(sql).to_arrow_reader(ROWS_PER_BATCH), where)

    def snapshot(self, first: str) -> AbstractContextManager[object]:
        for table in (first, *self._tables):
            self.name(table)  # which stays with the files of this moment
        return nullcontext()

    def count(self, table: str, **equal: str | int) -> int:
        if not equal and (delta := self._tables.get(table)):
            delta.update_incremental()
            sizes = pa.table(delta.get_add_actions(flatten=True))["num_records"]
            if not sizes.null_count:  # another writer may keep no statistics
                return sum(sizes.to_pylist())
        return super().count(table, **equal)

    def resource(self, change: Change, folder: Path) -> DltResource:
        table, rows = change.table, change.real_rows
        hints: dict[str, Any] = table_hints(table) | {"merge_key": (), "table_format": "delta"}
        hints["write_disposition"] = "append"
        if not change.only_adds:
            hints["write_disposition"] = {"disposition": "merge", "strategy": "upsert"}
            rows = self._as_upserts(change)
            if _keeps_times(change):  # then the merge can skip the files of other times
                hints["primary_key"] = locating_columns(table)
        if table.time:
            months = rows[table.time].cast(DATE).cast(TEXT)
            rows = rows.append_column(MONTH, pc.utf8_slice_codeunits(months, 0, len("YYYY-MM")))
            hints["columns"] = hints.get("columns", {}) | {
                MONTH: {"data_type": "text", "partition": True}
            }
        return parquet_resource(change, rows, folder, **hints)

    def after_load(self, tables: Iterable[Table]) -> None:
        for table in tables:
            self.changed(table.name)

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        return nullcontext([self])

    def clear_staging(self) -> None:
        """Delta needs none."""

    def drop_dataset(self) -> None:
        with suppress(FileNotFoundError):
            self.delta.filesystem.rm(self.delta.root.rstrip("/"), recursive=True)

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            merged = [*self.all_rows(table.name), *rows]
            by_key = {tuple(row[name] for name in table.full_key): row for row in merged}
            self.replace_all(table, list(by_key.values()))

    def replace_all(self, table: Table, rows: Sequence[Row]) -> None:
        self.delta.overwrite(table.name, pa.Table.from_pylist(rows, pa.schema(table.all_columns)))
        self.changed(table.name)

    def delete(self, table: Table, equal: Row, condition: str | None = None) -> None:
        if (
            condition and "SELECT " in condition
        ):  # Delta has no subqueries, so DuckDB gives what stays
            where = self.match(equal)
            month = (
                f", strftime({self.column(table.time)}, '%Y-%m') AS {MONTH}" if table.time else ""
            )
            kept = f"WHERE {where} AND NOT ({condition})"
            self._write(table.name, where, f"SELECT *{month} FROM {self.name(table.name)} {kept}")
        else:
            where = self.match(equal, condition)
            self.delta.existing(table.name).delete(where, writer_properties=SMALL_ROW_GROUPS)
        self.changed(table.name)

    def update(
        self, table: Table, equal: Row, column: str, value: Any, condition: str | None = None
    ) -> None:
        self.delta.existing(table.name).update(
            {column: self.dialect.literal(value)},
            predicate=self.match(equal, condition),
            writer_properties=SMALL_ROW_GROUPS,
        )
        self.changed(table.name)

    def replace_where(self, table: Table, where: str, rows: pa.Table) -> None:
        self.delta.overwrite(table.name, rows, None if where == "1 = 1" else where)
        self.changed(table.name)

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        # `daily_usage` goes last, since its type says whether this has been done.
        for model in sorted(models, key=lambda model: model.name == "daily_usage"):
            if model.name in self._tables:
                self.delta.empty_with_type(model.name, old, new)
                self.changed(model.name)
        vars(self).pop("_tables", None)

    def transaction(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Each table has commits of its own."""
        return nullcontext()

    def changed(self, table: str) -> None:
        self._current.discard(table)
        self._written.add(table)

    def compact(self) -> None:
        for table in self._written:
            self.delta.compact(table)

    @cached_property
    def _tables(self) -> dict[str, DeltaTable]:
        names = self.delta.folders()
        with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
            opened = zip(names, pool.map(self.delta.open, names), strict=True)
            return {name: table for name, table in opened if table}

    @property
    def _relations(self) -> dict[str, str]:
        return dict.fromkeys(self._tables, "TABLE")

    def _as_upserts(self, change: Change) -> pa.Table:
        """dlt's Delta merge knows only keys, and wants each once. So the stored rows that a group
        no longer has are named one by one, in place of the placeholders.
        """
        table = change.table
        key = ", ".join(map(self.column, table.full_key))
        rows = self._with_incoming(change.real_rows, f"SELECT DISTINCT ON ({key}) * FROM incoming")
        rows = rows.cast(change.rows.schema)
        if not table.group:
            return rows
        gone = _not_in(change.replaced, rows, list(table.full_key))
        gone = gone.append_column(WITHDRAWN, pa.repeat(True, gone.num_rows))
        return pa.concat_tables([rows, gone], promote_options="default")


def _keeps_times(change: Change) -> bool:
    """Whether every record that comes again has its stored time, and no other."""
    key, located = list(change.table.full_key), locating_columns(change.table)
    again = change.real_rows.select(located).join(change.replaced, key, join_type="left semi")
    return key == located or not (
        _not_in(again, change.replaced, located).num_rows
        or _not_in(change.replaced, again, located).num_rows
    )


def _not_in(rows: pa.Table, others: pa.Table, columns: list[str]) -> pa.Table:
    return rows.join(others.select(columns), columns, join_type="left anti")


def _columns(table: DeltaTable) -> pa.Schema:
    schema = pa.schema(table.schema().to_arrow())
    return pa.schema(
        field.with_nullable(True).remove_metadata() for field in schema if field.name != MONTH
    )
