"""BigQuery."""

from collections.abc import Collection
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
from ..statement import Column, Sql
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
    def datasets_with(self, table: Table) -> list[str]:
        query = (
            "SELECT table_schema FROM $region.INFORMATION_SCHEMA.TABLES WHERE table_name = $name"
        )
        region = Column(f"region-{self.client.location.lower()}")
        try:
            return sorted(
                r["table_schema"] for r in self.rows(query, region=region, name=table.name)
            )
        except DatabaseException:  # it takes a right on the whole project
            return []

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """ALTER COLUMN cannot lower a scale, and a query's result has none."""
        self.client.drop_tables(table.name)
        self.create({table: pa.schema({**table.columns, **dict.fromkeys(names, kind)})})

    def _execute(self, *statements: Sql) -> None:
        with self.client.begin_transaction() if statements[1:] else nullcontext():
            for statement in statements:
                self.client.execute_sql(self._text(statement))

    def _with_stored_names(self, query: str) -> str:
        return query.replace("%", "%%")  # which the driver undoes

    @cached_property
    def _relations(self) -> dict[str, str]:
        query = "SELECT table_name, table_type FROM $dataset.INFORMATION_SCHEMA.TABLES"
        try:
            rows = self.rows(query, dataset=Sql(self.client.fully_qualified_dataset_name()))
        except DestinationUndefinedEntity:
            return {}
        return {row["table_name"]: row["table_type"] for row in rows}


class Backend(Warehouse):
    extra = Extra("dlt[bigquery]", "google.cloud.bigquery")
    dialect = _Dialect(
        "bigquery",
        utc_day="DATE($moment, 'UTC')",
        # The subquery of an IN has one column, here a struct.
        key_in="($key) IN (SELECT ($key) FROM $table WHERE $where)",
    )
    session_class = BigQuerySession
