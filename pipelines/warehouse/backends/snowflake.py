"""Snowflake."""

from collections.abc import Collection

import pyarrow as pa
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from ....sources.common import Table
from ..dialect import Dialect
from ..session import Session
from ..statement import Column, aliased, as_decimal
from ..warehouse import Extra, Warehouse


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """dlt's names are upper case here, and its times are TIMESTAMP_LTZ."""
        for kind in tree.find_all(exp.DataType):
            if kind.is_type("timestamptz"):
                kind.set("this", exp.DataType.Type.TIMESTAMPLTZ)
        return normalize_identifiers(tree, self.name)


class SnowflakeSession(Session):
    has_atomic_builds = False  # each DDL statement commits what came before it

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """ALTER COLUMN cannot change a scale."""
        casts = [aliased(as_decimal(Column(name), kind.scale), name) for name in names]
        template = "CREATE OR REPLACE TABLE $t COPY GRANTS AS SELECT * REPLACE ($casts) FROM $t"
        self.client.execute_sql(self._text(template, t=table, casts=casts))


class Backend(Warehouse):
    extra = Extra("dlt[snowflake]", "snowflake.connector")
    dialect = _Dialect("snowflake", utc_day="CAST(CONVERT_TIMEZONE('UTC', $moment) AS DATE)")
    session_class = SnowflakeSession
