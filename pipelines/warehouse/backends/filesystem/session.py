"""Reads and writes Delta tables as if they were a database."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property
from typing import Any, cast

import dlt
import duckdb
import pyarrow as pa
from deltalake import DeltaTable
from dlt.common.destination import AnyDestination
from dlt.common.libs.pyarrow import py_arrow_to_table_schema_columns
from dlt.common.schema.typing import TTableSchemaColumns

from .....sources.common.records.tables import TEXT, Table
from ...dialect import DUCKDB
from ...dlt_schema import Layout, layout_of
from ...reader import ROWS_PER_BATCH
from ...session import Row, Session, as_rows
from ...statement import EVERY_ROW, Column, Sql, columns, table_named
from ..duckdb.session import DuckDbSession
from .delta_tables import MONTH, SMALL_ROW_GROUPS, DeltaTables

_OPENED_AT_ONCE = 8  # each takes several round trips to an object store
_FILES = (
    "UNION ALL BY NAME FROM read_parquet([$files], union_by_name = true, hive_partitioning = false)"
)


class LakeSession(DuckDbSession):
    has_views = has_plain_views = has_atomic_builds = False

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

    def datasets_with(self, table: Table) -> list[str]:
        return self.delta.datasets_with(table.name)

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        return {
            name: py_arrow_to_table_schema_columns(_columns(table))
            for name, table in self._tables.items()
            if name.startswith(prefixes)
        }

    def count(self, table: Table, where: Sql = EVERY_ROW) -> int:
        if where is EVERY_ROW and (delta := self._tables.get(table.name)):
            delta.update_incremental()
            sizes = pa.table(delta.get_add_actions(flatten=True))["num_records"]
            if not sizes.null_count:  # another writer may keep no statistics
                return sum(sizes.to_pylist())
        return super().count(table, where)

    def latest_rows(self, table: Table) -> list[dict[str, Any]]:
        self._current.discard(table.name)
        return self.all_rows(table)

    def snapshot(self, first: Table) -> AbstractContextManager[object]:
        for table in (first.name, *self._tables):
            self._name(table)  # which stays with the files of this moment
        return nullcontext()

    def user_cursor(self, query: str, *, no_files: bool) -> AbstractContextManager[Any]:
        for table in self._tables:
            self._name(table)
        if no_files:
            files = [f for n, delta in self._tables.items() for f in self.delta.files(n, delta)]
            self.connection.execute(self._text("SET allowed_paths = [$files]", files=files))
        return super().user_cursor(query, no_files=no_files)

    def create(self, layout: Layout, **description: Any) -> None:
        self.delta.initialize()
        for table, own in layout.items():
            with_month = own.append(pa.field(MONTH, TEXT)) if table.time else own
            self.delta.ensure(table.name, with_month, **description)
        self._forget_relations()

    def define(
        self, model: Table, about: str, comments: Mapping[str, str], view: Sql | None
    ) -> None:
        self.create(layout_of([model]), about=about, comments=comments)

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        self.delta.empty_with_type(table.name, names, kind)
        self._changed(table)
        self._forget_relations()

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            merged = [*self.all_rows(table), *rows]
            by_key = {tuple(row[name] for name in table.full_key): row for row in merged}
            self.replace(table, as_rows(table, by_key.values()))

    def replace(self, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
        self.delta.overwrite(table.name, rows, None if where is EVERY_ROW else self._text(where))
        self._changed(table)

    def overwrite(self, table: Table, query: Sql, where: Sql) -> None:
        self._overwrite(table, _with_month(table, query, Sql("usage_date")), where)
        self._changed(table)

    def delete(self, table: Table, where: Sql, also: Sql = EVERY_ROW) -> None:
        if also is EVERY_ROW:
            delta = self.delta.existing(table.name)
            delta.delete(self._text(where), writer_properties=SMALL_ROW_GROUPS)
        else:  # Delta has no subqueries, so DuckDB gives what stays
            kept = Sql(
                "FROM $table WHERE $where AND NOT ($also)", table=table, where=where, also=also
            )
            LakeSession._overwrite(
                self, table, _with_month(table, kept, Column(table.time or "")), where
            )
        self._changed(table)

    def update(self, table: Table, where: Sql, column: str, value: Any) -> None:
        self.delta.existing(table.name).update(
            {column: self._text("$value", value=value)},
            predicate=self._text(where),
            writer_properties=SMALL_ROW_GROUPS,
        )
        self._changed(table)

    @contextmanager
    def loading(self, tables: Collection[Table]) -> Iterator[None]:
        yield
        for table in tables:
            self._changed(table)

    def transaction(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Each table has commits of its own."""
        return nullcontext()

    def compact(self) -> None:
        for table in self._written:
            self.delta.compact(table)

    def purge(self) -> str:
        for table in self._tables.values():
            table.vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)
        return (
            "The lake's earlier data files are deleted. A table's log may hold it for 30 days, "
            "as a column's least or greatest value, and so may a bucket's old versions of objects."
        )

    def drop_dataset(self) -> None:
        with suppress(FileNotFoundError):
            self.delta.filesystem.rm(self.delta.root.rstrip("/"), recursive=True)

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        return nullcontext([self])

    def _overwrite(self, table: Table, query: Sql, where: Sql) -> None:
        rows = self.connection.sql(self._text(query)).to_arrow_reader(ROWS_PER_BATCH)
        self.delta.overwrite(table.name, rows, self._text(where))

    def _changed(self, table: Table) -> None:
        self._current.discard(table.name)
        self._written.add(table.name)

    def _name(self, table: str) -> str:
        """Also points the view of that name at the table's current files."""
        if table not in self._current and (delta := self._tables.get(table)):
            delta.update_incremental()
            self._current.add(table)
            shape = Column(f"{table} shape")  # has the columns that no file has yet
            self.connection.register("shape", _columns(delta).empty_table())
            files = self.delta.files(table, delta)
            template = (
                "CREATE OR REPLACE TEMP TABLE $shape AS FROM shape; "
                "CREATE OR REPLACE VIEW $view AS SELECT $names FROM (FROM $shape $stored)"
            )
            stored = Sql(_FILES if files else "", files=files)
            names, view = columns(_columns(delta).names), table_named(table)
            self.connection.execute(
                self._text(template, shape=shape, view=view, names=names, stored=stored)
            )
        return super()._name(table)

    def _forget_relations(self) -> None:
        vars(self).pop("_tables", None)
        self._current.clear()

    @cached_property
    def _tables(self) -> dict[str, DeltaTable]:
        names = self.delta.folders()
        with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
            opened = zip(names, pool.map(self.delta.open, names), strict=True)
            return {name: table for name, table in opened if table}

    @property
    def _relations(self) -> dict[str, str]:
        return dict.fromkeys(self._tables, "TABLE")


def _with_month(table: Table, query: Sql, day: Sql | Column) -> Sql:
    template = "SELECT *, substring(cast($day AS string), 1, 7) AS $month FROM ($query) AS model"
    return Sql(template, day=day, month=Column(MONTH), query=query) if table.time else query


def _columns(table: DeltaTable) -> pa.Schema:
    schema = pa.schema(table.schema().to_arrow())
    return pa.schema(
        field.with_nullable(True).remove_metadata() for field in schema if field.name != MONTH
    )
