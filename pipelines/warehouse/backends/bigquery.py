"""BigQuery."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import pyarrow as pa
from dlt.common.destination.exceptions import DestinationUndefinedEntity
from dlt.destinations.exceptions import DatabaseException
from sqlglot import exp

from ....sources.common import Table
from ..dialect import Dialect
from ..session import Session
from ..warehouse import Extra, Warehouse


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """NUMERIC has nine decimals, which products outgrow. A cast to BIGNUMERIC takes no scale,
        so it does not round.
        """
        for cast in list(tree.find_all(exp.Cast)):
            if cast.to.is_type("decimal") and not isinstance(cast.this, exp.Literal | exp.Null):
                _, scale = cast.to.expressions
                cast.replace(rounded := exp.Round(decimals=scale.this.copy()))
                rounded.set("this", cast)
        # A RANGE frame refuses NULLS LAST. The models order such frames by a key.
        for window in tree.find_all(exp.Window):
            if (frame := window.args.get("spec")) and frame.text("kind").lower() == "range":
                for key in window.find_all(exp.Ordered):
                    key.set("nulls_first", not key.args.get("desc"))
        wide = exp.DataType.build("bignumeric", self.name)
        return tree.transform(
            lambda n: wide.copy() if isinstance(n, exp.DataType) and n.is_type("decimal") else n
        )

    def literal(self, value: Any) -> str:
        """The driver turns %% into %, even in a statement without parameters."""
        return super().literal(value).replace("%", r"\x25")


class BigQuerySession(Session):
    def utc_day(self, moment: str) -> str:
        return f"DATE({moment}, 'UTC')"

    def with_stored_names(self, query: str) -> str:
        return query.replace("%", "%%")  # which the driver undoes

    def key_in(self, columns: Sequence[str], rows: str) -> str:
        """The subquery of an IN has one column, here a struct."""
        key = ", ".join(map(self.column, columns))
        return f"({key}) IN (SELECT ({key}) {rows})"

    def datasets_with(self, table: str) -> list[str]:
        region = self.column(f"region-{self.sql.location.lower()}")
        query = f"SELECT table_schema FROM {region}.INFORMATION_SCHEMA.TABLES WHERE table_name = %s"
        try:
            return sorted(row["table_schema"] for row in self.rows(query, table))
        except DatabaseException:  # it takes a right on the whole project
            return []

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        """ALTER COLUMN cannot lower a scale, and a query's result has none."""
        for model in [model for model in models if model.name in self.table_names]:
            columns = {name: new if kind == old else kind for name, kind in model.columns.items()}
            self.sql.drop_tables(model.name)
            self.create({model: pa.schema(columns)})

    def execute_in_transaction(self, statements: Sequence[str]) -> None:
        with self.sql.begin_transaction() if statements[1:] else nullcontext():
            for statement in statements:
                self.sql.execute_sql(statement)

    @cached_property
    def _relations(self) -> dict[str, str]:
        tables = f"{self.sql.fully_qualified_dataset_name()}.INFORMATION_SCHEMA.TABLES"
        try:
            rows = self.rows(f"SELECT table_name, table_type FROM {tables}")
        except DestinationUndefinedEntity:
            return {}
        return {row["table_name"]: row["table_type"] for row in rows}


class Backend(Warehouse):
    extra = Extra("dlt[bigquery]", "google.cloud.bigquery")
    dialect = _Dialect("bigquery")
    session_class = BigQuerySession
