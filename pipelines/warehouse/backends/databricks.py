"""Databricks."""

from collections.abc import Sequence
from typing import Self

import pyarrow as pa

from ....sources.common import Table
from ..dialect import Dialect
from ..session import Session
from ..warehouse import Extra, Warehouse


class DatabricksSession(Session):
    binds_parameters = False

    def __enter__(self) -> Self:
        super().__enter__()
        # A time becomes a date in the session's zone, and a workspace may have set any.
        self.sql.execute_sql("SET TIME ZONE 'UTC'")
        return self

    def utc_day(self, moment: str) -> str:
        return f"CAST({moment} AS DATE)"

    def key_in(self, columns: Sequence[str], rows: str) -> str:
        """Delta refuses IN with several columns in a DELETE or an UPDATE."""
        key = {f"key_{n}": self.column(name) for n, name in enumerate(columns)}
        others = f"SELECT {', '.join(f'{column} AS {n}' for n, column in key.items())} {rows}"
        same = " AND ".join(f"{alias} = {column}" for alias, column in key.items())
        return f"EXISTS (SELECT 1 FROM ({others}) AS other WHERE {same})"

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        """ALTER COLUMN cannot lower a scale."""
        for model in (model for model in models if model.name in self.table_names):
            name, kind = self.name(model.name), f"DECIMAL({new.precision}, {new.scale})"
            stored = self.column_names(model.name)
            columns = (
                f"CAST({self.column(c)} AS {kind}) AS " * (found == old) + self.column(c)
                for c, found in model.columns.items()
                if c in stored
            )
            rows = f"SELECT {', '.join(columns)} FROM {name}"
            self.sql.execute_sql(f"CREATE OR REPLACE TABLE {name} AS {rows}")


class Backend(Warehouse):
    extra = Extra("dlt[databricks]", "databricks.sql")
    dialect = Dialect("databricks", macros="spark")
    session_class = DatabricksSession
