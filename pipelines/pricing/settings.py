"""What holds for the whole ledger: its time zone, currency, rate card and customer rules."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from zoneinfo import available_timezones

from ...sources.common.core.errors import SettingsError, nearest
from ...sources.common.interface import dlt_config
from ..config.providers import SECTION
from ..config.settings import setting
from .exchange_rates import ECB_URL, installed_history, is_convertible


@dataclass(frozen=True)
class LedgerSettings:
    """What is None stays as the warehouse has it."""

    timezone: str | None = None
    reporting_currency: str | None = None
    rate_card: Path | None = None
    clears_rate_card: bool = False
    customers: Path | None = None
    clears_customers: bool = False
    units_per_usd: Mapping[str, Decimal] = field(default_factory=dict)
    """The user's own exchange rates, by currency."""
    fx_rates_url: str | None = None
    """Where to get newer exchange rates than the installed ones, if anywhere."""
    keeps_fx_rates: bool = False
    """Stored rates then stay even where newer ones are at hand, so that no total moves."""


def ledger_settings() -> LedgerSettings:
    zone, currency = setting("timezone"), str(setting("reporting_currency", "")).upper()
    units_per_usd = _own_exchange_rates()
    if currency and currency not in units_per_usd and not is_convertible(currency):
        codes = sorted(installed_history().currencies)
        raise SettingsError(
            f"{SECTION}.reporting_currency is '{currency}'. The ECB quotes: {', '.join(codes)}. "
            f"For another, give its rate under [{SECTION}.units_per_usd]."
        )
    card, clears_card = _file("rate_card", Path("rates.csv"))
    beside_card = Path(card.parent if card else "", "customers.csv")
    customers, clears_customers = _file("customers", beside_card, Path("customers.csv"))
    refresh = str(setting("refresh_fx_rates", False)).lower()
    if refresh not in ("true", "false", "1", "0"):
        raise SettingsError(f"{SECTION}.refresh_fx_rates is '{refresh}'. Write true or false.")
    return LedgerSettings(
        timezone=None if zone is None else _timezone(str(zone)),
        reporting_currency=currency or None,
        rate_card=card,
        clears_rate_card=clears_card,
        customers=customers,
        clears_customers=clears_customers,
        units_per_usd=units_per_usd,
        fx_rates_url=str(setting("fx_rates_url", ECB_URL)) if refresh in ("true", "1") else None,
    )


def _file(name: str, *usual: Path) -> tuple[Path | None, bool]:
    """The file, and whether the setting says that there is to be none."""
    if (given := setting(name)) is None:
        return next(filter(Path.exists, usual), None), False
    clears = str(given).lower() in ("none", "false")
    return None if clears else Path(str(given)).expanduser(), clears


def _own_exchange_rates() -> dict[str, Decimal]:
    section, rates = f"{SECTION}.units_per_usd", {}
    if not isinstance(setting("units_per_usd", {}), dict):
        raise SettingsError(f"Exchange rates go in a section: [{section}], then VND = 26000.")
    for code in dlt_config.names_in(SECTION, "units_per_usd"):
        if not re.fullmatch("[A-Z]{3}", code.upper()) or code.upper() == "USD":
            raise SettingsError(f"'{code}' in [{section}] is not a currency code such as VND.")
        units = dlt_config.lookup(SECTION, "units_per_usd", code)
        units = dlt_config.number(units, f"{section}.{code}", least=1e-6, most=1e9)
        rates[code.upper()] = Decimal(f"{units:.8g}")  # more would overflow the ledger's arithmetic
    return rates


def _timezone(name: str) -> str:
    if name == "UTC":  # spares most users a listing of the time zone database
        return name
    names = {zone.lower(): zone for zone in available_timezones() - {"localtime", "Factory"}}
    if name.lower() not in names:
        guess = names.get(nearest(name, names) or "", "Europe/Berlin")
        raise SettingsError(f"{SECTION}.timezone is '{name}'. Use a name such as '{guess}'.")
    return names[name.lower()]
