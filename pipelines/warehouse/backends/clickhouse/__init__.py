"""ClickHouse. It has no schemas, so dlt puts the dataset's name before each table's."""

from typing import Any, cast

from dlt.common.destination import AnyDestination

from ...warehouse import Extra, Warehouse
from .dialect import CLICKHOUSE

EXTRA = Extra("usagehouse[clickhouse]", "clickhouse_connect", "clickhouse_driver")
with EXTRA:
    from .destination import ClickHouse
    from .loader import ClickHouseLoader
    from .session import ClickHouseSession


class Backend(Warehouse):
    extra = EXTRA
    dialect = CLICKHOUSE
    has_been_run = True
    loader = ClickHouseLoader
    session_class = ClickHouseSession

    def _dlt_destination(self, **options: Any) -> AnyDestination:
        return cast(AnyDestination, ClickHouse(destination_name="clickhouse", **options))
