"""Databricks."""

from collections.abc import Collection
from typing import Self

import pyarrow as pa

from ....sources.common import Table
from ..dialect import Dialect
from ..session import Session
from ..statement import Column, aliased, as_decimal
from ..warehouse import Extra, Warehouse


class DatabricksSession(Session):
    def __enter__(self) -> Self:
        super().__enter__()
        # A time becomes a date in the session's zone, and a workspace may have set any.
        self.client.execute_sql("SET TIME ZONE 'UTC'")
        return self

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """ALTER COLUMN cannot lower a scale."""
        stored = self.column_names(table)
        kept = [
            aliased(as_decimal(Column(name), kind.scale), name) if name in names else Column(name)
            for name in table.columns
            if name in stored
        ]
        template = "CREATE OR REPLACE TABLE $table AS SELECT $kept FROM $table"
        self.client.execute_sql(self._text(template, table=table, kept=kept))


class Backend(Warehouse):
    extra = Extra("dlt[databricks]", "databricks.sql")
    dialect = Dialect(
        "databricks",
        macros="spark",
        utc_day="CAST($moment AS DATE)",
        # Delta refuses IN with several columns in a DELETE or an UPDATE.
        key_in="EXISTS (SELECT 1 FROM (SELECT $renamed_key FROM $table WHERE $where) AS other "
        "WHERE $is_same)",
    )
    session_class = DatabricksSession
