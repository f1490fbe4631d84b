"""The settings of alerts and of the explorer."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal

from ...sources.common import Registry
from ...sources.common.core import secrets
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface import dlt_config
from ..config.lookup import SECTION
from ..config.settings import STALE_AFTER, number_setting, setting, stale_after
from ..imports.watched.settings import WatchedSource, watched_sources
from .budgets import CUSTOMER, TOTAL

_SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class AlertSettings:
    budgets: Mapping[str, Decimal] = field(default_factory=dict)
    stale_after: timedelta = STALE_AFTER
    anomaly_days: int = 7
    anomaly_min_amount: float = 0
    balance_days: int = 7
    watched: Sequence[WatchedSource] = ()
    currency: str | None = None
    """That of the budgets, which the ledger has only after the next sync."""


def alert_settings(providers: Registry, is_known_otherwise: Callable[[str], bool]) -> AlertSettings:
    if not isinstance(setting("budgets", {}), dict):
        raise SettingsError(f"Budgets go in a section: [{SECTION}.budgets], then total = 500.")
    budgets = {}
    for scope in dlt_config.names_in(SECTION, "budgets"):
        name, provider = f"{SECTION}.budgets.{scope}", scope.partition("/")[0].lower()
        is_known = (
            scope.lower() == TOTAL
            or provider in (CUSTOMER, *providers)
            or is_known_otherwise(provider)
        )
        if not is_known:
            valid = (TOTAL, *providers, "an imported provider", f"{CUSTOMER}/NAME")
            raise unknown_name("budget", scope, valid, f"[{SECTION}.budgets]")
        amount = dlt_config.lookup(SECTION, "budgets", scope)
        if isinstance(amount, dict) or scope.lower() == CUSTOMER:
            whose = "a customer" if provider == CUSTOMER else "an account"
            raise SettingsError(f'{name}: write {whose}\'s budget as "{provider}/NAME" = 100.')
        dlt_config.number(amount, name, least=0)
        budgets[scope] = Decimal(str(amount))
    return AlertSettings(
        budgets=budgets,
        stale_after=stale_after(),
        anomaly_days=int(min(number_setting("anomaly_days", 7), 366)),
        anomaly_min_amount=number_setting("anomaly_min_amount", 0),
        balance_days=int(min(number_setting("balance_days", 7), 366)),
        watched=watched_sources(),
        currency=str(setting("reporting_currency", "")).upper() or None,
    )


def webhook_url() -> str | None:
    if (url := dlt_config.lookup(SECTION, "webhook_url", secret=True)) is None:
        return None
    secrets.remember(str(url))
    if not re.fullmatch(r"https?://[^/\s]+\S*", str(url)):
        raise SettingsError(f"{SECTION}.webhook_url must be an address that starts with https://.")
    return str(url)


def serve_token() -> str | None:
    if (token := dlt_config.lookup(SECTION, "serve_token", secret=True)) is None:
        return None
    secrets.remember(str(token))
    if len(str(token)) < _SHORTEST_TOKEN:
        raise SettingsError(f"{SECTION}.serve_token needs at least {_SHORTEST_TOKEN} characters.")
    return str(token)
