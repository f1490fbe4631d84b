"""What holds for the whole ledger: its time zone, its currency and the rule files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import available_timezones

from ...sources.common import Registry
from ...sources.common.core.errors import SettingsError, nearest
from ...sources.common.interface import dlt_config
from ..config.lookup import FILES, SECTION
from ..config.settings import setting, stale_after
from ..warehouse import Reader
from .exchange_rates import ECB_URL, installed_history, is_convertible
from .rules import RULE_FILES
from .rules.rule_file import Reading, Source
from .rules.spreadsheet import Warn
from .tags import Tag, stored_tags, tags_from


@dataclass(frozen=True)
class LedgerSettings:
    """What is None stays as the warehouse has it."""

    timezone: str | None = None
    reporting_currency: str | None = None
    files: Mapping[str, Source | None] = field(default_factory=dict)
    """The rule files, by their settings. None clears the stored rules."""
    tags: Sequence[Tag] | None = None
    units_per_usd: Mapping[str, Decimal] = field(default_factory=dict)
    """The user's own exchange rates, by currency."""
    fx_rates_url: str | None = None
    """Where to get newer exchange rates than the installed ones, if anywhere."""
    stale_after: timedelta | None = None
    watched: Sequence[str] | None = None
    """The names of the watched sources."""
    moves_no_total: bool = False
    """Stored exchange rates then stay where newer ones are at hand, and no charge falls due."""

    def reading(self, providers: Registry, session: Reader | None, warn: Warn) -> Reading:
        """For a look at the rule files that stores nothing."""
        stored = stored_tags(session) if session else ()
        tags = [tag.name for tag in (stored if self.tags is None else self.tags) if tag.key]
        return Reading(providers, session, tags, warn, self.units_per_usd)


AS_STORED = LedgerSettings(moves_no_total=True)
"""For a change that is to move no total but its own."""


def ledger_settings() -> LedgerSettings:
    zone, currency = setting("timezone"), str(setting("reporting_currency", "")).upper()
    units_per_usd = _own_exchange_rates()
    if currency and currency not in units_per_usd and not is_convertible(currency):
        codes = sorted(installed_history().currencies)
        raise SettingsError(
            f"{SECTION}.reporting_currency is '{currency}'. The ECB quotes: {', '.join(codes)}. "
            f"For another, give its rate under [{SECTION}.units_per_usd]."
        )
    refresh = str(setting("refresh_fx_rates", False)).lower()
    if refresh not in ("true", "false", "1", "0"):
        raise SettingsError(f"{SECTION}.refresh_fx_rates is '{refresh}'. Write true or false.")
    return LedgerSettings(
        timezone=None if zone is None else _timezone(str(zone)),
        reporting_currency=currency or None,
        files=_rule_files(),
        tags=_tags(),
        units_per_usd=units_per_usd,
        fx_rates_url=str(setting("fx_rates_url", ECB_URL)) if refresh in ("true", "1") else None,
        stale_after=stale_after(),
        watched=dlt_config.names_in("sources", FILES),
    )


def _rule_files() -> dict[str, Source | None]:
    """One that no setting names is looked for beside the others, and then in the current folder."""
    files: dict[str, Source | None] = {}
    for kind in RULE_FILES:
        if (given := setting(kind.setting)) is not None:
            clears = str(given).lower() in ("none", "false")
            files[kind.setting] = None if clears else Source(Path(str(given)).expanduser())
            continue
        folders = [*(source.path.parent for source in files.values() if source), Path()]
        if found := next(filter(Path.exists, (f / kind.usual_name for f in folders)), None):
            files[kind.setting] = Source(found, is_named=False)
    return files


def rule_files_in(folder: Path) -> dict[str, Source]:
    paths = {kind.setting: folder / kind.usual_name for kind in RULE_FILES}
    return {setting: Source(path) for setting, path in paths.items() if path.exists()}


def _tags() -> tuple[Tag, ...] | None:
    if (keys := setting("tags")) is None:
        return None
    if isinstance(keys, str):  # as a variable gives it
        listed = (key.strip(" '\"") for key in keys.strip("[]").split(","))
        keys = [] if keys.lower() == "none" else list(filter(None, listed))
    if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
        raise SettingsError(f'Write {SECTION}.tags as a list of keys, such as ["team", "env"].')
    return tags_from(keys)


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
