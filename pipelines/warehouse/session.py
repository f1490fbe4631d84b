"""An open connection to the warehouse."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any, Self, cast

import dlt
import pyarrow as pa
from dlt.common.destination import AnyDestination
from dlt.common.schema import Schema
from dlt.common.schema.typing import TTableSchemaColumns
from dlt.destinations.job_client_impl import SqlJobClientWithStagingDataset
from sqlglot import exp

from usagehouse.sources.common.errors import SettingsError
from usagehouse.sources.common.tables import Table
from usagehouse.sources.common.times import iso

SCHEMA_NAME = "usagehouse"
_ROWS_PER_BATCH = 50_000
_ROWS_PER_STATEMENT = 200


class Session:
    def __init__(self, destination: AnyDestination, dataset: str) -> None:
        self.destination = destination
        self.dataset = dataset
        client = dlt.dataset(destination, dataset, Schema(SCHEMA_NAME)).destination_client
        if not hasattr(client, "get_storage_tables"):
            raise SettingsError(f"{destination.destination_name} is not a SQL destination.")
        self.client = cast(SqlJobClientWithStagingDataset, client)
        self.sql = self.client.sql_client

    def __enter__(self) -> Self:
        self.sql.open_connection()
        return self

    def __exit__(self, *exception: object) -> None:
        self.sql.close_connection()

    def rows(self, query: str, *parameters: Any) -> list[dict[str, Any]]:
        """Parameters are written %s."""
        with self.sql.execute_query(query, *parameters) as cursor:
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def arrow(self, query: str) -> pa.RecordBatchReader:
        """Streams. Finish with it before the session's next query."""
        return self.sql.native_connection.sql(query).to_arrow_reader(_ROWS_PER_BATCH)

    def all_rows(self, table: str) -> list[dict[str, Any]]:
        """Nothing if the table has not been created yet."""
        return self.rows(f"SELECT * FROM {self.name(table)}") if table in self.table_names else []

    def count(self, table: str) -> int:
        return int(self.rows(f"SELECT count(*) AS n FROM {self.name(table)}")[0]["n"])

    def surely_all_new(self, table: Table, data: pa.Table) -> bool:
        """Whether no two of these rows, and no stored row, share a key."""
        connection = self.sql.native_connection
        if self.destination.destination_name != "duckdb" or table.name not in self.table_names:
            return False
        key = ", ".join(map(self.column, table.full_key))
        with connection.cursor() as cursor:
            cursor.register("incoming", data.select(table.full_key))
            stored = f"FROM {self.name(table.name)} SEMI JOIN incoming USING ({key})"
            repeated = f"FROM incoming GROUP BY {key} HAVING count(*) > 1"
            clashes = cursor.sql(f"SELECT 1 {stored} UNION ALL SELECT 1 {repeated} LIMIT 1")
            return not clashes.fetchall()

    def upsert(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """For a few rows of our own, where a dlt load would take fifty times as long."""
        statements = []
        for chunk in _chunks(rows):
            keys = (
                (f"{self.column(k)} = {self._literal(row[k])}" for k in table.full_key)
                for row in chunk
            )
            matches = " OR ".join(f"({' AND '.join(key)})" for key in keys)
            statements += [
                f"DELETE FROM {self.name(table.name)} WHERE {matches}",
                self._insert(table, chunk),
            ]
        self.execute_together(statements)

    def replace_all(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        inserts = [self._insert(table, chunk) for chunk in _chunks(rows)]
        self.execute_together([f"DELETE FROM {self.name(table.name)} WHERE 1 = 1", *inserts])

    def execute_together(self, statements: Sequence[str]) -> None:
        """In one transaction, where the engine has them."""
        if statements:
            with self.sql.begin_transaction():
                for statement in statements:
                    self.sql.execute_sql(statement)

    @property
    def dialect(self) -> str:
        return str(self.sql.capabilities.sqlglot_dialect)

    def name(self, table: str) -> str:
        return self.sql.make_qualified_table_name(table)

    def name_in_views(self, table: str) -> str:
        """DuckDB finds a bare name beside the view, whatever the file is later renamed to."""
        return table if self.destination.destination_name == "duckdb" else self.name(table)

    def column(self, name: str) -> str:
        return self.sql.escape_column_name(name)

    @property
    def table_names(self) -> set[str]:
        return {name for name, kind in self._relations.items() if kind != "VIEW"}

    @property
    def relation_names(self) -> set[str]:
        """Tables and views."""
        return set(self._relations)

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        """As the tables really are, not as dlt remembers them."""
        names = sorted(name for name in self.table_names if name.startswith(prefixes))
        return dict(self.client.get_storage_tables(names))

    def forget_table_names(self) -> None:
        vars(self).pop("_relations", None)

    @cached_property
    def _relations(self) -> dict[str, str]:
        query = (
            "SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = %s"
        )
        return {row["table_name"]: row["table_type"] for row in self.rows(query, self.dataset)}

    def _insert(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> str:
        names = list(table.all_columns)
        values = ", ".join(f"({', '.join(self._literal(row[n]) for n in names)})" for row in rows)
        columns = ", ".join(map(self.column, names))
        return f"INSERT INTO {self.name(table.name)} ({columns}) VALUES {values}"

    def _literal(self, value: Any) -> str:
        if isinstance(value, datetime):
            return exp.cast(exp.Literal.string(iso(value)), "timestamptz").sql(self.dialect)
        if isinstance(value, date):
            return exp.cast(exp.Literal.string(value), "date").sql(self.dialect)
        if isinstance(value, str):
            return exp.Literal.string(value.replace("\0", "\ufffd")).sql(self.dialect)
        return "NULL" if value is None else f"{Decimal(value):f}"


def _chunks(rows: Sequence[Mapping[str, Any]]) -> Iterator[Sequence[Mapping[str, Any]]]:
    return (
        rows[start : start + _ROWS_PER_STATEMENT]
        for start in range(0, len(rows), _ROWS_PER_STATEMENT)
    )
