"""The `[usagehouse]` section, the choice of accounts, and a spell check of all settings."""

import logging
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from usagehouse.sources.common import config
from usagehouse.sources.common.account import Account
from usagehouse.sources.common.errors import SettingsError
from usagehouse.sources.common.settings import SETTING_NAMES, configured_accounts, how_to_configure
from usagehouse.sources.registry import PROVIDERS

from .warehouse import DUCKDB, Warehouse

log = logging.getLogger("usagehouse")

SECTION = "usagehouse"
PRODUCT_SETTINGS = ("database", "destination", "dataset", "busy_wait_seconds")
# dlt's own subsections, which may stand beside ours for use in a pipeline of the user's.
_DLT_SUBSECTIONS = ("data_writer", "extract", "normalize", "load", "schema")


def setting(name: str, default: Any = None) -> Any:
    value = config.lookup(SECTION, name)
    return default if value is None else value


def chosen_warehouse(
    database: str | Path | None = None, destination: str | None = None, dataset: str | None = None
) -> Warehouse:
    """Arguments win over settings."""
    dlt_database = config.lookup("destination", DUCKDB, "credentials")
    fallback = dlt_database if isinstance(dlt_database, str) else "usagehouse.duckdb"
    wait = setting("busy_wait_seconds", 30)
    return Warehouse(
        destination=str(destination or setting("destination", DUCKDB)),
        database=Path(str(database or setting("database", fallback.removeprefix("duckdb:///")))),
        dataset=str(dataset or setting("dataset", "usage")),
        busy_wait=config.number(wait, f"{SECTION}.busy_wait_seconds", least=0),
    )


def all_accounts() -> list[Account]:
    return [account for p in PROVIDERS.values() for account in configured_accounts(p)]


def chosen_accounts(providers: Sequence[str] = ()) -> list[Account]:
    """The accounts of the named providers, or of all. Never empty."""
    accounts = []
    for name in dict.fromkeys(name.lower() for name in providers):
        if name not in PROVIDERS:
            raise config.unknown_name("provider", name, PROVIDERS)
        if not (found := configured_accounts(PROVIDERS[name])):
            raise SettingsError(f"{name} is not configured: {how_to_configure(PROVIDERS[name])}.")
        accounts += found
    if not (accounts := accounts or all_accounts()):
        ways = "".join(f"\n  {name}: {how_to_configure(p)}" for name, p in PROVIDERS.items())
        raise SettingsError(
            f"No provider is configured. Configure at least one:{ways}\n"
            "`usagehouse init` writes that file, and `usagehouse demo` needs no key."
        )
    _warn_about(accounts)
    return accounts


def check_spelling() -> None:
    """A mistyped setting would otherwise be ignored, and an account with it."""
    _check_near_misses("section", config.top_level_names(), ("sources", SECTION), "the settings")
    _check_near_misses("provider", config.names_in("sources"), PROVIDERS, "[sources]")
    for name in {*config.top_level_names()} & {*SETTING_NAMES, *PRODUCT_SETTINGS} - {"destination"}:
        home = SECTION if name in PRODUCT_SETTINGS else "sources.<provider>"
        raise SettingsError(
            f"The setting '{name}' stands outside any section. Put it under [{home}]."
        )
    _check_keys((SECTION,), PRODUCT_SETTINGS)
    for provider in PROVIDERS:
        section = ("sources", provider)
        if provider in config.top_level_names():
            raise SettingsError(f"[{provider}] is not read. Write [sources.{provider}].")
        _check_keys(section, (*SETTING_NAMES, "accounts"), also=_DLT_SUBSECTIONS)
        for account in config.names_in(*section, "accounts"):
            _check_keys((*section, "accounts", account), SETTING_NAMES)


def _check_keys(section: Sequence[str], valid: Sequence[str], also: Sequence[str] = ()) -> None:
    for name in config.names_in(*section):
        if name not in (*valid, *also):
            raise config.unknown_name("setting", name, valid, f"[{'.'.join(section)}]")


def _check_near_misses(kind: str, names: Iterable[str], valid: Iterable[str], where: str) -> None:
    """Other names may belong to the user's own dlt pipelines."""
    for name in names:
        if name not in valid and config.nearest(name, valid, cutoff=0.75):
            raise config.unknown_name(kind, name, valid, where)


def _warn_about(accounts: Sequence[Account]) -> None:
    for account in accounts:
        account.warn_if_insecure()
    for one, other in combinations(accounts, 2):
        if one.identity == other.identity:
            log.warning(f"{one} and {other} have the same key and address: usage counts twice.")
