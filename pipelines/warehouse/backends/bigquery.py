"""BigQuery."""

from sqlglot import exp

from ..dialect import Dialect
from ..warehouse import Extra, Warehouse


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """NUMERIC has nine decimals, which products outgrow."""
        wide = exp.DataType.build("bignumeric", self.name)
        return tree.transform(
            lambda n: wide.copy() if isinstance(n, exp.DataType) and n.is_type("decimal") else n
        )


class Backend(Warehouse):
    extra = Extra("dlt[bigquery]", "google.cloud.bigquery")
    dialect = _Dialect("bigquery")
