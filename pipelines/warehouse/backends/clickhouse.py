"""ClickHouse."""

from ..dialect import Dialect
from ..warehouse import Extra, Warehouse


class Backend(Warehouse):
    extra = Extra("dlt[clickhouse]", "clickhouse_connect")
    dialect = Dialect("clickhouse")
