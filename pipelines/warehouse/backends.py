"""From a destination's name to the class that knows its ways."""

import importlib.util
from pathlib import Path

import dlt

from usagehouse.sources.common import config
from usagehouse.sources.common.errors import SettingsError

from .duckdb_file import DuckDbFile
from .warehouse import Warehouse

DUCKDB, POSTGRES, LAKE = "duckdb", "postgres", "filesystem"
_EXTRAS = {
    "postgres": ("psycopg2", "adbc_driver_postgresql"),
    "delta": ("deltalake",),
    "spark": ("deltalake", "pyspark"),
}


def open_warehouse(
    destination: str,
    database: Path,
    dataset: str,
    busy_wait: float = 30,
    spark_url: str | None = None,
) -> Warehouse:
    known = [name for name in dlt.destinations.__all__ if name not in ("dummy", "destination")]
    if destination not in known:
        raise config.unknown_name("destination", destination, known)
    if spark_url and destination != LAKE:
        raise SettingsError(f"Spark builds the ledger of a lake: add --destination {LAKE}.")
    if destination == DUCKDB:
        return DuckDbFile(destination, dataset, busy_wait, database)
    if destination == POSTGRES:
        _require("postgres")
        from .postgres import Postgres

        return Postgres(destination, dataset, busy_wait)
    if destination == LAKE:
        _require("spark" if spark_url else "delta")
        from .lake import Lake

        return Lake(destination, dataset, busy_wait, spark_url)
    return Warehouse(destination, dataset, busy_wait)


def _require(extra: str) -> None:
    if not all(map(importlib.util.find_spec, _EXTRAS[extra])):
        raise SettingsError(f'That needs the {extra} extra: pip install "usagehouse[{extra}]"')
