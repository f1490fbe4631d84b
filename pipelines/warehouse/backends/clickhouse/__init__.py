"""ClickHouse. It has no schemas, so dlt puts the dataset's name before each table's."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...session import Session
from ...warehouse import Extra, Warehouse
from .dialect import CLICKHOUSE
from .session import ClickHouseSession


class Backend(Warehouse):
    extra = Extra("usagehouse[clickhouse]", "clickhouse_connect", "clickhouse_driver")
    dialect = CLICKHOUSE
    has_been_run = True

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with ClickHouseSession(self._dlt_destination(), self.dataset, self.dialect) as session:
            yield session
