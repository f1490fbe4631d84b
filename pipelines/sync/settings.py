"""When a sync reconciles, and how far back."""

from dataclasses import dataclass
from datetime import timedelta

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import HOUR
from ...sources.common.interface import dlt_config
from ..config.lookup import SECTION
from ..config.settings import setting

_OFF = ("off", "never", "none", "false")


@dataclass(frozen=True)
class ReconcileSettings:
    after: timedelta | None = 24 * HOUR
    """None turns it off."""
    days: int = 35


def reconcile_settings() -> ReconcileSettings:
    default = ReconcileSettings()
    days = setting("reconcile_days", default.days)
    days = int(dlt_config.number(days, f"{SECTION}.reconcile_days", least=1, most=3660))
    if (hours := setting("reconcile_after_hours")) is None:
        return ReconcileSettings(default.after, days)
    if str(hours).lower() in _OFF:
        return ReconcileSettings(None, days)
    try:
        hours = dlt_config.number(hours, f"{SECTION}.reconcile_after_hours", least=0, most=1e6)
    except SettingsError as error:
        raise SettingsError(f'{error} To turn reconciling off, write "off".') from None
    return ReconcileSettings(hours * HOUR, days)
