"""Snowflake."""

from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from ..dialect import Dialect
from ..warehouse import Extra, Warehouse


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """dlt's names are upper case here, and its times are TIMESTAMP_LTZ."""
        for kind in tree.find_all(exp.DataType):
            if kind.is_type("timestamptz"):
                kind.set("this", exp.DataType.Type.TIMESTAMPLTZ)
        return normalize_identifiers(tree, self.name)


class Backend(Warehouse):
    extra = Extra("dlt[snowflake]", "snowflake.connector")
    dialect = _Dialect("snowflake")
