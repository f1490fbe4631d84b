"""From a destination's name to the class that knows its ways."""

import importlib.util
from pathlib import Path

import dlt

from ....sources.common.core.errors import SettingsError
from ....sources.common.interface import dlt_config as config
from ..warehouse import Warehouse
from .duckdb import DuckDbFile

DUCKDB, POSTGRES, LAKE = "duckdb", "postgres", "filesystem"
# What to install for each destination, and the modules that show whether it has been.
_EXTRAS = {
    POSTGRES: ("usagehouse[postgres]", "psycopg2", "adbc_driver_postgresql"),
    LAKE: ("usagehouse[delta]", "deltalake"),
    "spark": ("usagehouse[spark]", "deltalake", "pyspark"),
    "bigquery": ("dlt[bigquery]", "google.cloud.bigquery"),
    "snowflake": ("dlt[snowflake]", "snowflake.connector"),
    "clickhouse": ("dlt[clickhouse]", "clickhouse_connect"),
    "databricks": ("dlt[databricks]", "databricks.sql"),
}


def open_warehouse(
    destination: str,
    database: Path,
    dataset: str,
    busy_wait: float = 30,
    spark_url: str | None = None,
    memory_limit: int | None = None,
) -> Warehouse:
    known = [name for name in dlt.destinations.__all__ if name not in ("dummy", "destination")]
    if destination not in known:
        raise config.unknown_name("destination", destination, known)
    if spark_url and destination != LAKE:
        raise SettingsError(f"Spark builds the ledger of a lake: add --destination {LAKE}.")
    _require("spark" if spark_url else destination)
    if destination == DUCKDB:
        return DuckDbFile(destination, dataset, busy_wait, memory_limit, database)
    if destination == POSTGRES:
        from .postgres import Postgres

        return Postgres(destination, dataset, busy_wait, memory_limit)
    if destination == LAKE:
        from .filesystem.session import Lake

        return Lake(destination, dataset, busy_wait, memory_limit, spark_url)
    return Warehouse(destination, dataset, busy_wait, memory_limit)


def _require(name: str) -> None:
    package, *modules = _EXTRAS.get(name, ("",))
    try:
        is_installed = all(map(importlib.util.find_spec, modules))
    except ModuleNotFoundError:  # of a parent package
        is_installed = False
    if not is_installed:
        raise SettingsError(f'Using {name} needs an extra: pip install "{package}"')
