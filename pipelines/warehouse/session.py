"""An open connection to the warehouse."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

import dlt
from dlt.common.destination import AnyDestination
from dlt.common.schema import Schema
from dlt.common.schema.typing import TTableSchemaColumns
from dlt.destinations.job_client_impl import SqlJobClientWithStagingDataset

from usagehouse.sources.common.errors import SettingsError
from usagehouse.sources.common.tables import Table

SCHEMA_NAME = "usagehouse"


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

    def all_rows(self, table: str) -> list[dict[str, Any]]:
        """Nothing if the table has not been created yet."""
        return self.rows(f"SELECT * FROM {self.name(table)}") if table in self.table_names else []

    def upsert(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """For a few rows of our own, where a dlt load would take a hundred times as long."""
        if not rows:
            return
        names, key = list(table.all_columns), table.full_key
        match = " AND ".join(f"{self.column(name)} = %s" for name in key)
        matches = " OR ".join([f"({match})"] * len(rows))
        values = ", ".join([f"({', '.join(['%s'] * len(names))})"] * len(rows))
        with self.sql.begin_transaction():
            self.sql.execute_sql(
                f"DELETE FROM {self.name(table.name)} WHERE {matches}",
                *(row[name] for row in rows for name in key),
            )
            self.sql.execute_sql(
                f"INSERT INTO {self.name(table.name)} ({', '.join(map(self.column, names))}) "
                f"VALUES {values}",
                *(row[name] for row in rows for name in names),
            )

    def name(self, table: str) -> str:
        return self.sql.make_qualified_table_name(table)

    def column(self, name: str) -> str:
        return self.sql.escape_column_name(name)

    @cached_property
    def table_names(self) -> set[str]:
        query = (
            "SELECT table_name FROM information_schema.tables "
            "WHERE table_schema = %s AND table_type = 'BASE TABLE'"
        )
        return {row["table_name"] for row in self.rows(query, self.dataset)}

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        """As the tables really are, not as dlt remembers them."""
        names = sorted(name for name in self.table_names if name.startswith(prefixes))
        return dict(self.client.get_storage_tables(names))

    def forget_table_names(self) -> None:
        vars(self).pop("table_names", None)
