"""Snowflake."""

from collections.abc import Sequence

import pyarrow as pa
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from ....sources.common import Table
from ..dialect import Dialect
from ..session import Session
from ..warehouse import Extra, Warehouse


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """dlt's names are upper case here, and its times are TIMESTAMP_LTZ."""
        for kind in tree.find_all(exp.DataType):
            if kind.is_type("timestamptz"):
                kind.set("this", exp.DataType.Type.TIMESTAMPLTZ)
        tree = normalize_identifiers(tree, self.name)
        for table in tree.find_all(exp.Table):  # the session has yet to name these
            table.set("this", exp.to_identifier(table.name.lower()))
        return tree


class SnowflakeSession(Session):
    has_atomic_builds = False  # each DDL statement commits what came before it

    def utc_day(self, moment: str) -> str:
        return f"CAST(CONVERT_TIMEZONE('UTC', {moment}) AS DATE)"

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        """ALTER COLUMN cannot change a scale."""
        for model in (model for model in models if model.name in self.table_names):
            name, kind = self.name(model.name), f"DECIMAL({new.precision}, {new.scale})"
            columns = (self.column(c) for c, found in model.columns.items() if found == old)
            casts = ", ".join(f"CAST({column} AS {kind}) AS {column}" for column in columns)
            rows = f"SELECT * REPLACE ({casts}) FROM {name}"
            self.sql.execute_sql(f"CREATE OR REPLACE TABLE {name} COPY GRANTS AS {rows}")


class Backend(Warehouse):
    extra = Extra("dlt[snowflake]", "snowflake.connector")
    dialect = _Dialect("snowflake")
    session_class = SnowflakeSession
