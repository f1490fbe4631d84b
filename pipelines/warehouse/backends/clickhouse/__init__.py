"""ClickHouse. It has no schemas, so dlt puts the dataset's name before each table's."""

from ...warehouse import Extra, Warehouse
from .dialect import CLICKHOUSE
from .session import ClickHouseSession


class Backend(Warehouse):
    extra = Extra("usagehouse[clickhouse]", "clickhouse_connect", "clickhouse_driver")
    dialect = CLICKHOUSE
    has_been_run = True
    session_class = ClickHouseSession
