"""What holds for the whole ledger: its time zone, currency and rate card."""

from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from ...sources.common.core.errors import SettingsError, nearest
from ..config.runtime import SECTION
from ..config.settings import setting
from .exchange_rates import ECB_URL, installed_history, is_convertible

DEFAULT_RATE_CARD = Path("rates.csv")


@dataclass(frozen=True)
class LedgerSettings:
    timezone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))
    reporting_currency: str = "USD"
    rate_card: Path | None = None
    fx_rates_url: str | None = None
    """Where to get newer exchange rates than the installed ones, if anywhere."""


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


def _timezone(name: str) -> ZoneInfo:
    if name == "UTC":  # spares most users a listing of the time zone database
        return ZoneInfo(name)
    names = {zone.lower(): zone for zone in available_timezones() - {"localtime", "Factory"}}
    if name.lower() not in names:
        guess = names.get(nearest(name, names) or "", "Europe/Berlin")
        raise SettingsError(f"{SECTION}.timezone is '{name}'. Use a name such as '{guess}'.")
    return ZoneInfo(names[name.lower()])
