"""Moments in time. All of them are aware, in UTC, and compared as instants, never as text."""

from datetime import UTC, date, datetime, timedelta

import pendulum

from .errors import SettingsError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
END_OF_TIME = datetime(3000, 1, 1, tzinfo=UTC)
SECOND = timedelta(seconds=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)

# Outside these years a time is a placeholder, such as .NET's 0001-01-01.
_REAL_YEARS = range(EPOCH.year, END_OF_TIME.year)


def now() -> datetime:
    return datetime.now(UTC)


def floor(moment: datetime, step: timedelta) -> datetime:
    return moment - (moment - EPOCH) % step


def ceil(moment: datetime, step: timedelta) -> datetime:
    return moment + (EPOCH - moment) % step


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def record_time(value: object) -> datetime | None:
    """A provider's ISO 8601 time, or None if it is not one. No offset means UTC."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        return None
    if not isinstance(moment, datetime) or moment.year not in _REAL_YEARS:
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def user_time(value: object, name: str) -> datetime:
    """A date or time as a person writes it in a setting or a flag. No offset means UTC."""
    try:
        parsed = pendulum.parse(value.strip(), exact=True) if isinstance(value, str) else value
    except (ValueError, TypeError, OverflowError):
        parsed = None
    if isinstance(parsed, date) and (moment := record_time(parsed.isoformat())):
        return moment
    raise SettingsError(
        f"{name} is '{value}', which is not a date from 1970 on. "
        "Write it like 2026-03-01 or 2026-03-01T09:30:00Z."
    )
