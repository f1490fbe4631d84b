"""What holds for the whole ledger: its time zone, currency and rate card."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import available_timezones

from ...sources.common.core.errors import SettingsError, nearest
from ..config.providers import SECTION
from ..config.settings import setting
from .exchange_rates import ECB_URL, installed_history, is_convertible

DEFAULT_RATE_CARD = Path("rates.csv")


@dataclass(frozen=True)
class LedgerSettings:
    """What is None stays as the warehouse has it."""

    timezone: str | None = None
    reporting_currency: str | None = None
    rate_card: Path | None = None
    clears_rate_card: bool = False
    fx_rates_url: str | None = None
    """Where to get newer exchange rates than the installed ones, if anywhere."""
    keeps_fx_rates: bool = False
    """Stored rates then stay even where newer ones are at hand, so that no total moves."""


def ledger_settings() -> LedgerSettings:
    zone, currency = setting("timezone"), str(setting("reporting_currency", "")).upper()
    if currency and not is_convertible(currency):
        codes = sorted(installed_history().currencies)
        raise SettingsError(
            f"{SECTION}.reporting_currency is '{currency}'. The ECB quotes: {', '.join(codes)}."
        )
    card = setting("rate_card", DEFAULT_RATE_CARD if DEFAULT_RATE_CARD.exists() else None)
    clears = str(card).lower() in ("none", "false") and card is not None
    refresh = str(setting("refresh_fx_rates", False)).lower()
    if refresh not in ("true", "false", "1", "0"):
        raise SettingsError(f"{SECTION}.refresh_fx_rates is '{refresh}'. Write true or false.")
    return LedgerSettings(
        timezone=None if zone is None else _timezone(str(zone)),
        reporting_currency=currency or None,
        rate_card=Path(str(card)).expanduser() if card and not clears else None,
        clears_rate_card=clears,
        fx_rates_url=str(setting("fx_rates_url", ECB_URL)) if refresh in ("true", "1") else None,
    )


def _timezone(name: str) -> str:
    if name == "UTC":  # spares most users a listing of the time zone database
        return name
    names = {zone.lower(): zone for zone in available_timezones() - {"localtime", "Factory"}}
    if name.lower() not in names:
        guess = names.get(nearest(name, names) or "", "Europe/Berlin")
        raise SettingsError(f"{SECTION}.timezone is '{name}'. Use a name such as '{guess}'.")
    return names[name.lower()]
