"""The `[usagehouse]` section, and a spell check of all settings."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ...sources.common import Registry
from ...sources.common.core.errors import SettingsError, nearest, unknown_name
from ...sources.common.interface import dlt_config
from ...sources.common.interface.account_settings import SETTING_NAMES, setting_names
from .lookup import FILES, SECTION, names_in_files

log = logging.getLogger("usagehouse")

PRODUCT_SETTINGS = (
    *("database", "destination", "dataset", "busy_wait_seconds", "memory_limit_mb", "spark_url"),
    *("timezone", "reporting_currency", "rate_card", "refresh_fx_rates", "fx_rates_url"),
    *("customers", "units_per_usd"),
    *("reconcile_after_hours", "reconcile_days"),
    *("budgets", "stale_after_hours", "anomaly_days", "anomaly_min_amount", "webhook_url"),
)
# dlt's own subsections, which may stand beside ours for use in a pipeline of the user's.
_DLT_SUBSECTIONS = ("data_writer", "extract", "normalize", "load", "schema")


def setting(name: str, default: Any = None) -> Any:
    value = dlt_config.lookup(SECTION, name)
    return default if value is None else value


def check_spelling(providers: Registry) -> None:
    """A mistyped setting would otherwise be ignored, and an account with it."""
    top_level = names_in_files()
    _check_near_misses("section", top_level, ("sources", SECTION), "the settings")
    _check_near_misses("provider", names_in_files("sources"), (*providers, FILES), "[sources]")
    for name in dlt_config.names_in("sources"):
        if name not in providers and (meant := nearest(name, providers, cutoff=0.75)):
            log.warning(f"SOURCES__{name.upper()}__* is not read. Did you mean {meant.upper()}?")
    for name in {*top_level} & {*SETTING_NAMES, *PRODUCT_SETTINGS} - {"destination"}:
        home = SECTION if name in PRODUCT_SETTINGS else "sources.<provider>"
        raise SettingsError(
            f"The setting '{name}' stands outside any section. Put it under [{home}]."
        )
    _check_keys((SECTION,), PRODUCT_SETTINGS)
    _warn_of_single_underscores(providers)
    for provider in providers:
        section = ("sources", provider)
        if provider in top_level:
            raise SettingsError(f"[{provider}] is not read. Write [sources.{provider}].")
        names = setting_names(providers[provider])
        _check_keys(section, (*names, "accounts"), also=_DLT_SUBSECTIONS)
        for account in dlt_config.names_in(*section, "accounts"):
            _check_keys((*section, "accounts", account), names)


def _warn_of_single_underscores(providers: Registry) -> None:
    paths: list[tuple[str, ...]] = [
        (SECTION, name) for name in (*PRODUCT_SETTINGS, "budgets__total")
    ]
    paths += (("sources", p, name) for p in providers for name in setting_names(providers[p]))
    meant = {_single(name): name for name in ("__".join(path).upper() for path in paths)}
    for name in os.environ:
        if (right := meant.get(_single(name))) and right != name:
            log.warning(f"The variable {name} is not read. Did you mean {right}?")


def _single(variable: str) -> str:
    return re.sub("_+", "_", variable).upper()


def _check_keys(section: Sequence[str], valid: Sequence[str], also: Sequence[str] = ()) -> None:
    for name in dlt_config.names_in(*section):
        if name not in (*valid, *also):
            raise unknown_name("setting", name, valid, f"[{'.'.join(section)}]")


def _check_near_misses(kind: str, names: Iterable[str], valid: Iterable[str], where: str) -> None:
    """Other names may belong to the user's own dlt pipelines."""
    for name in names:
        if name not in valid and nearest(name, valid, cutoff=0.75):
            raise unknown_name(kind, name, valid, where)
