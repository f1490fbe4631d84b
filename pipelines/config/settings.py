"""The `[usagehouse]` section, the choice of accounts, and a spell check of all settings."""

import logging
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from ...sources.common.core import secrets
from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError
from ...sources.common.interface import dlt_config as config
from ...sources.common.interface.account_settings import (
    SETTING_NAMES,
    configured_accounts,
    how_to_configure,
)
from ...sources.registry import PROVIDERS
from ..models.refresh import LedgerSettings
from ..pricing.exchange_rates import ECB_URL, installed_history, is_convertible
from ..reporting.alerts import AlertSettings
from ..reporting.budgets import TOTAL
from ..warehouse import DUCKDB, Warehouse, open_warehouse

log = logging.getLogger("usagehouse")

SECTION = "usagehouse"
DEFAULT_RATE_CARD = Path("rates.csv")
PRODUCT_SETTINGS = (
    *("database", "destination", "dataset", "busy_wait_seconds", "memory_limit_mb", "spark_url"),
    *("timezone", "reporting_currency", "rate_card", "refresh_fx_rates", "fx_rates_url"),
    *("budgets", "stale_after_hours", "anomaly_days", "anomaly_min_amount", "webhook_url"),
)
# dlt's own subsections, which may stand beside ours for use in a pipeline of the user's.
_DLT_SUBSECTIONS = ("data_writer", "extract", "normalize", "load", "schema")


def setting(name: str, default: Any = None) -> Any:
    value = config.lookup(SECTION, name)
    return default if value is None else value


def chosen_warehouse(
    database: str | Path | None = None,
    destination: str | None = None,
    dataset: str | None = None,
    spark_url: str | None = None,
) -> Warehouse:
    """Arguments win over settings."""
    dlt_database = config.lookup("destination", DUCKDB, "credentials")
    fallback = dlt_database if isinstance(dlt_database, str) else "usagehouse.duckdb"
    wait = setting("busy_wait_seconds", 30)
    if (memory := setting("memory_limit_mb")) is not None:
        memory = int(config.number(memory, f"{SECTION}.memory_limit_mb", least=64, most=1e7))
    return open_warehouse(
        destination=str(destination or setting("destination", DUCKDB)),
        database=Path(str(database or setting("database", fallback.removeprefix("duckdb:///")))),
        dataset=str(dataset or setting("dataset", "usage")),
        busy_wait=config.number(wait, f"{SECTION}.busy_wait_seconds", least=0),
        spark_url=spark_url or setting("spark_url"),
        memory_limit=memory,
    )


def ledger_settings() -> LedgerSettings:
    currency = str(setting("reporting_currency", "USD")).upper()
    if not is_convertible(currency):
        codes = sorted(installed_history().currencies)
        raise SettingsError(
            f"{SECTION}.reporting_currency is '{currency}'. The ECB quotes: {', '.join(codes)}."
        )
    card = setting("rate_card", DEFAULT_RATE_CARD if DEFAULT_RATE_CARD.exists() else None)
    refresh = str(setting("refresh_fx_rates", False)).lower()
    if refresh not in ("true", "false", "1", "0"):
        raise SettingsError(f"{SECTION}.refresh_fx_rates is '{refresh}'. Write true or false.")
    return LedgerSettings(
        timezone=_timezone(str(setting("timezone", "UTC"))),
        reporting_currency=currency,
        rate_card=Path(str(card)).expanduser() if card else None,
        fx_rates_url=str(setting("fx_rates_url", ECB_URL)) if refresh in ("true", "1") else None,
    )


def alert_settings() -> AlertSettings:
    def number(name: str, default: float, least: float) -> float:
        return config.number(setting(name, default), f"{SECTION}.{name}", least=least, most=1e9)

    if not isinstance(setting("budgets", {}), dict):
        raise SettingsError(f"Budgets go in a section: [{SECTION}.budgets], then total = 500.")
    budgets = {}
    for scope in config.names_in(SECTION, "budgets"):
        name, provider = f"{SECTION}.budgets.{scope}", scope.partition("/")[0]
        if scope != TOTAL and provider not in PROVIDERS:
            raise config.unknown_name("budget", scope, (TOTAL, *PROVIDERS), f"[{SECTION}.budgets]")
        amount = config.lookup(SECTION, "budgets", scope)
        if isinstance(amount, dict):
            raise SettingsError(f'{name}: write an account\'s budget as "{provider}/NAME" = 100.')
        config.number(amount, name, least=0)
        budgets[scope] = Decimal(str(amount))
    return AlertSettings(
        budgets=budgets,
        stale_after=timedelta(hours=number("stale_after_hours", 26, least=0)),
        anomaly_days=int(min(number("anomaly_days", 7, least=0), 366)),
        anomaly_min_amount=number("anomaly_min_amount", 0, least=0),
    )


def webhook_url() -> str | None:
    if (url := config.lookup(SECTION, "webhook_url", secret=True)) is None:
        return None
    secrets.remember(str(url))
    if not re.fullmatch(r"https?://[^/\s]+\S*", str(url)):
        raise SettingsError(f"{SECTION}.webhook_url must be an address that starts with https://.")
    return str(url)


def _timezone(name: str) -> ZoneInfo:
    if name == "UTC":  # spares most users a listing of the time zone database
        return ZoneInfo(name)
    names = {zone.lower(): zone for zone in available_timezones() - {"localtime", "Factory"}}
    if name.lower() not in names:
        guess = names.get(config.nearest(name, names) or "", "Europe/Berlin")
        raise SettingsError(f"{SECTION}.timezone is '{name}'. Use a name such as '{guess}'.")
    return ZoneInfo(names[name.lower()])


def all_accounts() -> list[Account]:
    return [account for p in PROVIDERS.values() for account in configured_accounts(p)]


def chosen_accounts(providers: Sequence[str] = (), names: Sequence[str] = ()) -> list[Account]:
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
    for name in names:
        if not any(name in (account.name, str(account)) for account in accounts):
            raise config.unknown_name("account", name, map(str, accounts))
    return [a for a in accounts if not names or a.name in names or str(a) in names]


def check_spelling() -> None:
    """A mistyped setting would otherwise be ignored, and an account with it."""
    top_level = config.top_level_names()
    _check_near_misses("section", top_level, ("sources", SECTION), "the settings")
    _check_near_misses("provider", config.names_in("sources"), PROVIDERS, "[sources]")
    for name in {*top_level} & {*SETTING_NAMES, *PRODUCT_SETTINGS} - {"destination"}:
        home = SECTION if name in PRODUCT_SETTINGS else "sources.<provider>"
        raise SettingsError(
            f"The setting '{name}' stands outside any section. Put it under [{home}]."
        )
    _check_keys((SECTION,), PRODUCT_SETTINGS)
    for provider in PROVIDERS:
        section = ("sources", provider)
        if provider in top_level:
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
    first_with: dict[object, Account] = {}
    for account in accounts:
        account.warn_if_insecure()
        if (first := first_with.setdefault(account.identity, account)) is not account:
            log.warning(f"{first} and {account} have the same key and address: usage counts twice.")
