"""A module per destination, under dlt's name for it. Each has a `Warehouse` class, `Backend`."""

import importlib
import logging
import pkgutil
from pathlib import Path

import dlt

from ....sources.common import Registry
from ....sources.common.core.errors import SettingsError, unknown_name
from ....sources.common.interface import dlt_config
from ...config.lookup import SECTION, remember_secrets
from ...config.settings import setting
from ..warehouse import Warehouse

log = logging.getLogger("usagehouse")


def chosen_warehouse(
    providers: Registry,
    database: str | Path | None = None,
    destination: str | None = None,
    dataset: str | None = None,
    spark_url: str | None = None,
) -> Warehouse:
    """Arguments win over settings."""
    destination = str(destination or setting("destination", "duckdb"))
    _require_known(destination)
    if database and destination != "duckdb":
        log.warning(f"--database names a DuckDB file, and is ignored for {destination}.")
    spark_url = setting("spark_url") if spark_url is None else spark_url
    if spark_url and destination != "filesystem":
        raise SettingsError("Spark builds the ledger of a lake: add --destination filesystem.")
    remember_secrets("spark_url", spark_url)
    dlt_database = dlt_config.lookup("destination", "duckdb", "credentials")
    fallback = dlt_database if isinstance(dlt_database, str) else "usagehouse.duckdb"
    wait = setting("busy_wait_seconds", 30)
    if (memory := setting("memory_limit_mb")) is not None:
        memory = int(dlt_config.number(memory, f"{SECTION}.memory_limit_mb", least=64, most=1e7))
    return backend("spark" if spark_url else destination)(
        destination=destination,
        dataset=str(dataset or setting("dataset", "usage")),
        database=Path(str(database or setting("database", fallback.removeprefix("duckdb:///")))),
        busy_wait=dlt_config.number(wait, f"{SECTION}.busy_wait_seconds", least=0),
        memory_limit=memory,
        spark_url=spark_url,
        providers=providers,
    )


def copy_target(
    source: Warehouse, destination: str | None, database: str | None, dataset: str | None
) -> Warehouse:
    """What is not given is as for the source."""
    destination = destination or ("duckdb" if database else source.destination)
    _require_known(destination)
    if database and destination != "duckdb":
        raise SettingsError(
            f"--to-database names a DuckDB file. {destination} is set under "
            f"[destination.{destination}]."
        )
    spark_url = source.spark_url if destination == source.destination else None
    return backend("spark" if spark_url else destination)(
        destination=destination,
        dataset=dataset or source.dataset,
        database=Path(database or source.database),
        busy_wait=source.busy_wait,
        memory_limit=source.memory_limit,
        spark_url=spark_url,
        providers=source.providers,
        stop=source.stop,
        receives_copy=True,
    )


def _require_known(destination: str) -> None:
    known = [name for name in dlt.destinations.__all__ if name not in ("dummy", "destination")]
    if destination.lower() in ("delta", "lake"):
        raise SettingsError("A Delta lake is the destination 'filesystem'.")
    if destination not in known:
        raise unknown_name("destination", destination, known)


def backend(name: str) -> type[Warehouse]:
    """A destination without a module gets what all SQL destinations have in common."""
    if name not in (module.name for module in pkgutil.iter_modules(__path__)):
        return Warehouse
    found: type[Warehouse] = importlib.import_module(f".{name}", __name__).Backend
    return found
