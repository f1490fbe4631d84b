"""The `[usagehouse]` section, and a spell check of all settings."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

from ...sources.common import Registry
from ...sources.common.core.errors import SettingsError, nearest, unknown_name
from ...sources.common.core.secret_files import SUFFIX
from ...sources.common.core.times import HOUR
from ...sources.common.interface import dlt_config
from ...sources.common.interface.account_settings import SETTING_NAMES, secret_names, setting_names
from ...sources.registry import IN_PYTHON
from .lookup import FILES, PRODUCT_SECRETS, SECTION, names_in_files

log = logging.getLogger("usagehouse")

STALE_AFTER = timedelta(hours=26)
PRODUCT_SETTINGS = (
    *("database", "destination", "dataset", "busy_wait_seconds", "memory_limit_mb", "spark_url"),
    *("timezone", "reporting_currency", "rate_card", "refresh_fx_rates", "fx_rates_url"),
    *(
        "customers",
        "allocations",
        "contracts",
        "invoices",
        "journal",
        "tags",
        "units_per_usd",
        "other_sources",
    ),
    *("reconcile_after_hours", "reconcile_days", "serve_token"),
    *("budgets", "stale_after_hours", "anomaly_days", "anomaly_min_amount", "webhook_url"),
    "balance_days",
)
# dlt's own subsections, which may stand beside ours for use in a pipeline of the user's.
_DLT_SUBSECTIONS = ("data_writer", "extract", "normalize", "load", "schema")
_DLT_SOURCES = ("filesystem", "rest_api", "sql_database", "credentials")


def setting(name: str, default: Any = None) -> Any:
    value = dlt_config.lookup(SECTION, name)
    return default if value is None else value


def number_setting(name: str, default: float) -> float:
    return dlt_config.number(setting(name, default), f"{SECTION}.{name}", least=0, most=1e9)


def stale_after() -> timedelta:
    return timedelta(hours=min(number_setting("stale_after_hours", STALE_AFTER / HOUR), 1e6))


def check_spelling(providers: Registry) -> None:
    """A mistyped setting would otherwise be ignored, and an account with it."""
    top_level = names_in_files()
    _check_near_misses("section", top_level, ("sources", SECTION), "the settings")
    # A name that is like a later provider's may have been in use before that came.
    unknown = [name for name in names_in_files("sources") if name in unknown_sources(providers)]
    _check_near_misses("provider", unknown, (*IN_PYTHON, FILES), "[sources]")
    for name in unknown_sources(providers):
        if meant := nearest(name, IN_PYTHON, cutoff=0.75):
            log.warning(f"SOURCES__{name.upper()}__* is not read. Did you mean {meant.upper()}?")
    for name in {*top_level} & {*SETTING_NAMES, *PRODUCT_SETTINGS} - {"destination"}:
        home = SECTION if name in PRODUCT_SETTINGS else "sources.<provider>"
        raise SettingsError(
            f"The setting '{name}' stands outside any section. Put it under [{home}]."
        )
    _check_keys((SECTION,), (*PRODUCT_SETTINGS, *_twins(PRODUCT_SECRETS)))
    _warn_of_single_underscores(providers)
    for provider in providers:
        section = ("sources", provider)
        if provider in top_level and provider in IN_PYTHON:
            raise SettingsError(f"[{provider}] is not read. Write [sources.{provider}].")
        names = (
            *setting_names(providers[provider]),
            *_twins(["headers", "base_url", *sorted(secret_names(providers[provider]))]),
        )
        _check_keys(section, (*names, "accounts"), also=_DLT_SUBSECTIONS)
        for account in dlt_config.names_in(*section, "accounts"):
            _check_keys((*section, "accounts", account), names)


def unknown_sources(providers: Registry) -> list[str]:
    """The sections under [sources] that are no provider's, and not known to be the user's own."""
    others = re.findall(r"\w+", str(setting("other_sources", "")).lower())
    known = {*providers, *providers.broken, FILES, *others, *_DLT_SUBSECTIONS, *_DLT_SOURCES}
    names = {*names_in_files("sources"), *dlt_config.names_in("sources")}
    return sorted(name for name in names if name.lower() not in known)


def _warn_of_single_underscores(providers: Registry) -> None:
    paths: list[tuple[str, ...]] = [
        (SECTION, name) for name in (*PRODUCT_SETTINGS, "budgets__total")
    ]
    paths += (("sources", p, name) for p in providers for name in setting_names(providers[p]))
    meant = {_single(name): name for name in ("__".join(path).upper() for path in paths)}
    for name in os.environ:
        if (right := meant.get(_single(name))) and right != name:
            log.warning(f"The variable {name} is not read. Did you mean {right}?")


def _twins(secrets: Iterable[str]) -> list[str]:
    return [name + SUFFIX for name in secrets]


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
