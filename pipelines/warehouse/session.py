"""An open connection to the warehouse, as far as all SQL destinations are alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Self, cast

import dlt
import duckdb
import pyarrow as pa
from dlt.common.destination import AnyDestination
from dlt.common.destination.exceptions import DestinationUndefinedEntity
from dlt.common.schema import Schema
from dlt.common.schema.typing import TTableSchemaColumns
from dlt.destinations.exceptions import DatabaseException
from dlt.destinations.job_client_impl import SqlJobClientWithStagingDataset
from dlt.extract import DltResource

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError
from . import read_only
from .changes import Change, matching_columns
from .dialect import Dialect
from .dlt_schema import SCHEMA_NAME, Layout, dlt_schema, table_resource

Row = Mapping[str, Any]
Query = Callable[[Dialect, Callable[[str], str]], str]
"""Gives SQL for an engine, from its dialect and its way to name a table."""

ROWS_PER_BATCH = 20_000
_ROWS_PER_STATEMENT = 200
_KEYS_PER_QUERY = 5_000


class Session:
    query_errors: ClassVar[tuple[type[Exception], ...]] = (DatabaseException, duckdb.Error)
    memory_limit: int | None = None
    """In MB, for a DuckDB that works for this session."""
    working_folder: Path | None = None
    """For files that a later sync is to remove if this one is killed."""

    streams_parquet: ClassVar[bool] = False
    """Whether a file of any size is loaded within the memory limit."""
    binds_parameters: ClassVar[bool] = True
    """Not where the driver would lose a value's type, as by writing a time as plain text."""

    is_in_transaction = False

    def __init__(
        self, destination: AnyDestination, dataset: str, dialect: Dialect | None, worker: str = ""
    ) -> None:
        # Not dlt's "%s_staging": this one is dropped after each load, and that may be the user's.
        destination.config_params["staging_dataset_name_layout"] = f"usagehouse_load{worker}_%s"
        self.destination = destination
        """Where dlt loads to."""
        self.dataset = dataset
        self._worker = worker
        client = dlt.dataset(destination, dataset, Schema(SCHEMA_NAME)).destination_client
        if not hasattr(client, "get_storage_tables"):
            raise SettingsError(f"{destination.destination_name} is not a SQL destination.")
        self._client = cast(SqlJobClientWithStagingDataset, client)
        self.sql = self._client.sql_client
        self.dialect = dialect or Dialect(str(self.sql.capabilities.sqlglot_dialect))

    def __enter__(self) -> Self:
        self.sql.open_connection()
        return self

    def __exit__(self, *exception: object) -> None:
        self.sql.close_connection()

    # Names

    def name(self, table: str) -> str:
        return self.sql.make_qualified_table_name(table)

    def name_in_views(self, table: str) -> str:
        return self.name(table)

    def column(self, name: str) -> str:
        return self.sql.escape_column_name(name)

    def utc_day(self, moment: str) -> str:
        return f"CAST({moment} AT TIME ZONE 'UTC' AS DATE)"

    def with_stored_names(self, query: str) -> str:
        """A user's query, where the engine does not find a table by its plain name."""
        return query

    def match(self, equal: Row, condition: str | None = None) -> str:
        """As a condition."""
        parts = (f"{self.column(n)} = {self.dialect.literal(value)}" for n, value in equal.items())
        return " AND ".join([*parts, *([f"({condition})"] if condition else [])]) or "1 = 1"

    def key_in(self, columns: Sequence[str], rows: str) -> str:
        """A condition: one of `rows`, which starts with FROM, has the same values."""
        key = ", ".join(map(self.column, columns))
        return f"({key}) IN (SELECT {key} {rows})"

    @property
    def table_names(self) -> set[str]:
        return {name for name, kind in self._relations.items() if kind != "VIEW"}

    @property
    def relation_names(self) -> set[str]:
        """Tables and views."""
        return set(self._relations)

    @property
    def unreadable(self) -> set[str]:
        """Tables and views that exist, but that this database user may not read."""
        return set()

    def require_readable(self, tables: Iterable[str]) -> None:
        if denied := sorted(self.unreadable.intersection(tables)):
            raise SettingsError(
                f"This database user may not read {', '.join(denied)} in '{self.dataset}', which "
                "this command needs. Grant it SELECT there, or connect as the user that syncs."
            )

    def datasets_with(self, table: str) -> list[str]:
        query = "SELECT table_schema FROM INFORMATION_SCHEMA.TABLES WHERE lower(table_name) = %s"
        return sorted({row["table_schema"].lower() for row in self.rows(query, table)})

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        """As the tables really are, not as dlt remembers them."""
        names = sorted(name for name in self.table_names if name.startswith(prefixes))
        return {
            table: {name.lower(): column for name, column in columns.items()}
            for table, columns in self._client.get_storage_tables(names)
        }

    def column_names(self, relation: str) -> set[str]:
        """Until its first sync, a warehouse of an earlier release lacks the newest columns."""
        with self.sql.execute_query(f"SELECT * FROM {self.name(relation)} WHERE 1 = 0") as cursor:
            return {column[0].lower() for column in cursor.description}

    # Reading

    def rows(self, query: str, *parameters: Any) -> list[dict[str, Any]]:
        """Parameters are written %s."""
        if parameters and not self.binds_parameters:
            query, parameters = query % tuple(map(self.dialect.literal, parameters)), ()
        with self.sql.execute_query(query, *parameters) as cursor:
            names = [column[0].lower() for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def all_rows(self, table: str) -> list[dict[str, Any]]:
        """Nothing if the table has not been created yet."""
        return self.rows(f"SELECT * FROM {self.name(table)}") if table in self.table_names else []

    def published(self, table: Table) -> list[dict[str, Any]]:
        """`all_rows`, also for a user who may not read the table, if `publish` has shared it."""
        return self.all_rows(table.name)

    def count(self, table: str, **equal: str | int) -> int:
        if table not in self.table_names:
            return 0
        query = f"SELECT count(*) AS n FROM {self.name(table)} WHERE {self.match(equal)}"
        return int(self.rows(query)[0]["n"])

    def recount(self, table: str, expected: int) -> int:
        """`count`, for a writer. Some engines can confirm `expected` without counting."""
        return self.count(table)

    def matching(self, table: Table, rows: pa.Table, columns: Sequence[str]) -> pa.Table:
        """The stored rows, of any account, that `rows` equal in the table's `matching_columns`."""
        matching = matching_columns(table)
        lookup, types = matching[0], rows.select(columns).schema
        select = f"SELECT {', '.join(map(self.column, columns))} FROM {self.name(table.name)}"
        values, found = rows[lookup].unique().sort().to_pylist(), []
        for start in range(0, len(values), _KEYS_PER_QUERY):
            chunk = values[start : start + _KEYS_PER_QUERY]
            places = ", ".join(["%s"] * len(chunk))
            found += self.rows(f"{select} WHERE {self.column(lookup)} IN ({places})", *chunk)
        candidates = pa.Table.from_pylist(found, types)
        if not found:
            return candidates
        return candidates.join(rows.select(matching), matching, join_type="left semi")

    def snapshot(self, first: str) -> AbstractContextManager[object]:
        """Within it, others' commits do not show. Where tables have no common version, the
        table `first` is at least as old as the rest.
        """
        return nullcontext()

    def table(self, query: str, schema: pa.Schema) -> pa.Table:
        return self.batches(query, schema).read_all()

    def stream(self, table: Table) -> pa.RecordBatchReader:
        return self.batches(self._select(table), pa.schema(table.columns))

    def batches(self, query: str, schema: pa.Schema) -> pa.RecordBatchReader:
        """Finish with it before the session's next query."""

        def batches() -> Iterator[pa.RecordBatch]:
            with self.streaming_cursor(query) as cursor:
                while rows := cursor.fetchmany(ROWS_PER_BATCH):
                    yield pa.record_batch(list(map(list, zip(*rows, strict=True))), schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    def scan(self, table: Table) -> AbstractContextManager[Iterable[pa.RecordBatch]]:
        """`stream`, in the engine's quickest way, for a reader on this thread."""
        return nullcontext(self.stream(table))

    def streaming_cursor(self, query: str) -> AbstractContextManager[Any]:
        return self.sql.execute_query(query)

    def require_reading(self, query: str) -> None:
        """Raises unless a user's query writes nothing, also to a file."""
        read_only.require_reading(query, self.dialect.name)

    def shut_out_files(self, query: str) -> None:
        """Before a user's query, which is then to reach no file but the dataset's own."""
        read_only.require_no_files(query, self.dialect.name, self.relation_names)

    # Writing

    def create(self, layout: Layout) -> None:
        """Adds the tables and columns that are missing."""
        with dlt.dataset(
            self.destination, self.dataset, dlt_schema(layout)
        ).destination_client as client:
            client.initialize_storage()
            # Unforced, dlt skips a schema that it has seen, even if a table was dropped since.
            client.update_stored_schema(force=True)
        vars(self).pop("_relations", None)

    def resource(self, change: Change, folder: Path) -> DltResource:
        return table_resource(change, change.rows_to_load)

    def loading(self, changes: Iterable[Change]) -> AbstractContextManager[None]:
        """Wraps a load, for an engine that may drop rows without an error."""
        return nullcontext()

    def expect_load(self, row_count: int) -> None:
        """For an engine that has a quicker way with many rows."""

    def loading_wide_text(self) -> AbstractContextManager[None]:
        """For an engine that has a quicker way with many columns that queries seldom read."""
        return nullcontext()

    def parallel_writers(self) -> AbstractContextManager[Sequence["Session"]]:
        """As many sessions as can usefully write side by side, this one among them."""
        return nullcontext([self])

    @contextmanager
    def _with_siblings(self, count: int) -> Iterator[Sequence["Session"]]:
        count = 0 if self.is_in_transaction else count  # others would not see what it has written
        with ExitStack() as stack:
            arguments = self.destination, self.dataset, self.dialect, self._worker
            siblings = [type(self)(*arguments) for _ in range(count)]
            for sibling in siblings:
                sibling.memory_limit = self.memory_limit
                sibling.working_folder = self.working_folder
                stack.enter_context(sibling)
            yield [self, *siblings]

    def publish(self, table: Table) -> None:
        """Shares a small table's rows with every user who may read any of the dataset."""

    def allow_deletes(self, tables: Iterable[Table]) -> None:
        """Where the server refuses them until a table has been set up for that."""

    def create_indexes(self, tables: Iterable[Table]) -> None:
        """Whatever keeps loads into these tables quick as they grow."""

    def after_load(self, tables: Iterable[Table]) -> None:
        self.clear_staging()

    def clear_staging(self) -> None:
        with self.sql.with_staging_dataset(), suppress(DestinationUndefinedEntity):
            self.sql.drop_dataset()

    def drop_dataset(self) -> None:
        self.clear_staging()
        with suppress(DestinationUndefinedEntity):
            self.sql.drop_dataset()

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        """For a few rows of our own, where a dlt load would take fifty times as long."""
        statements = []
        for chunk in _chunks(rows):
            keys = ({name: row[name] for name in table.full_key} for row in chunk)
            matches = " OR ".join(f"({self.match(key)})" for key in keys)
            statements.append(f"DELETE FROM {self.name(table.name)} WHERE {matches}")
            statements.append(self._insert(table, chunk))
        self.execute_in_transaction(statements)

    def replace_all(self, table: Table, rows: Sequence[Row]) -> None:
        self._replace(table, "1 = 1", rows)

    def replace_where(self, table: Table, where: str, rows: pa.Table) -> None:
        """In one commit, for any number of rows."""
        self._replace(table, where, rows.to_pylist())

    def _replace(self, table: Table, where: str, rows: Sequence[Row]) -> None:
        inserts = [self._insert(table, chunk) for chunk in _chunks(rows)]
        self.execute_in_transaction(
            [f"DELETE FROM {self.name(table.name)} WHERE {where}", *inserts]
        )

    def delete(self, table: Table, equal: Row, condition: str | None = None) -> None:
        """In one commit. `condition` may have subqueries."""
        where = self.match(equal, condition)
        self.execute_in_transaction([f"DELETE FROM {self.name(table.name)} WHERE {where}"])

    def update(
        self, table: Table, equal: Row, column: str, value: Any, condition: str | None = None
    ) -> None:
        """In one commit."""
        change = f"SET {self.column(column)} = {self.dialect.literal(value)}"
        name, where = self.name(table.name), self.match(equal, condition)
        self.execute_in_transaction([f"UPDATE {name} {change} WHERE {where}"])

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        """Of those that are tables. Their rows may be lost, and views are left to the caller."""
        self.execute_in_transaction(
            [
                f"ALTER TABLE {self.name(model.name)} ALTER COLUMN {self.column(column)} "
                f"SET DATA TYPE DECIMAL({new.precision}, {new.scale})"
                for model in models
                for column, kind in model.columns.items()
                if kind == old and model.name in self.table_names
            ]
        )

    @property
    def has_atomic_builds(self) -> bool:
        """Whether one transaction can hold a change and its ledger, with views defined anew."""
        return bool(self.sql.capabilities.supports_ddl_transactions)

    def execute_in_transaction(self, statements: Sequence[str]) -> None:
        if statements:
            with self.transaction():
                for statement in statements:
                    self.sql.execute_sql(statement)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Where the engine has them. One inside another is part of that."""
        if self.is_in_transaction:
            yield
            return
        with self.sql.begin_transaction():
            self.is_in_transaction = True
            try:
                yield
            finally:
                self.is_in_transaction = False

    @cached_property
    def _relations(self) -> dict[str, str]:
        # Some engines keep a dataset as a prefix of its tables' names, and some fold case.
        *_, schema, example = self.sql.make_qualified_table_name_path("x", quote=False)
        prefix = example[:-1]
        query = (
            "SELECT table_name, table_type FROM INFORMATION_SCHEMA.TABLES WHERE table_schema = %s"
        )
        try:
            found = {row["table_name"]: row["table_type"] for row in self.rows(query, schema)}
        except DestinationUndefinedEntity:
            return {}
        return {n[len(prefix) :].lower(): kind for n, kind in found.items() if n.startswith(prefix)}

    def _select(self, table: Table) -> str:
        self.require_readable([table.name])
        name, stored = self.name(table.name), self.column_names(table.name)
        columns = (("" if c in stored else "NULL AS ") + self.column(c) for c in table.columns)
        return f"SELECT {', '.join(columns)} FROM {name}"

    def _insert(self, table: Table, rows: Sequence[Row]) -> str:
        names = list(table.all_columns)
        tuples = (", ".join(self.dialect.literal(row[name]) for name in names) for row in rows)
        columns, values = ", ".join(map(self.column, names)), "), (".join(tuples)
        return f"INSERT INTO {self.name(table.name)} ({columns}) VALUES ({values})"


class CsvSession(Session, ABC):
    """For an engine that is quicker at copying rows out and in than at rolling them up."""

    @abstractmethod
    def copy_out(self, query: str, file: BinaryIO) -> None:
        """As UTF-8 CSV without a header, in which only null is empty and unquoted."""

    @abstractmethod
    def copy_in(self, table: Table, file: BinaryIO) -> None: ...


class ViewlessSession(Session, ABC):
    """For a destination that has no views, and cannot delete and insert by SQL."""

    @abstractmethod
    def create_model(self, model: Table, about: str, comments: Mapping[str, str]) -> None: ...

    @abstractmethod
    def overwrite(self, model: Table, where: str, query: Query) -> None:
        """Replaces the rows that match `where`, in one commit."""


def _chunks(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    for start in range(0, len(rows), _ROWS_PER_STATEMENT):
        yield rows[start : start + _ROWS_PER_STATEMENT]
