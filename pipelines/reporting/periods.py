"""The days that a report covers, and the days that it is compared with."""

import re
from contextlib import suppress
from datetime import date

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import DAY
from ..ledger.partition import ALL_DAYS
from ..ledger.periods import Days, month_of
from ..ledger.rules.spreadsheet import FOREVER

EVER = Days(*ALL_DAYS)


def days_between(since: str | date | None, until: str | date | None, prefix: str = "") -> Days:
    """`until` is not itself included. An end that is not given is open."""
    first = _day(since, f"{prefix}since") if since else EVER.first
    if not (days := Days(first, _day(until, f"{prefix}until") - DAY if until else EVER.last)):
        raise SettingsError(f"That period has no days: {prefix}until is not itself included.")
    return Days(days.first, EVER.last) if days.last >= FOREVER else days


def choose_period(
    today: date, month: str | None = None, since: str | None = None, until: str | None = None
) -> tuple[Days, Days]:
    """The period, and the one before it. With no choice made, this month to date."""
    if month and (since or until):
        raise SettingsError("Give --month, or --since and --until, but not both.")
    last = min(today, _day(until, "--until") - DAY) if until else today
    period = Days(_day(since, "--since") if since else last.replace(day=1), last)
    if month:
        whole = month_named(month, today)
        period = Days(whole.first, min(whole.last, today))
    if not period:
        why = "--until is not itself included" if until else f"today is {today}"
        raise SettingsError(f"That period has no days: {why}.")
    whole = month_of(period.first)
    if period.first != whole.first or period.last > whole.last:
        return period, Days(period.first - len(period) * DAY, period.first - DAY)
    before = month_of(period.first - DAY)
    if period == whole and period.last < today:
        return period, before
    return period, Days(before.first, min(before.last, before.first + (len(period) - 1) * DAY))


def month_named(text: str, today: date, name: str = "--month") -> Days:
    if text.lower() == "last":
        return month_of(today.replace(day=1) - DAY)
    if not re.fullmatch(r"2\d{3}-(0[1-9]|1[0-2])", text):
        raise SettingsError(f"{name} is '{text}'. Write it like 2026-03, or 'last'.")
    return month_of(date.fromisoformat(f"{text}-01"))


def _day(text: str | date, name: str) -> date:
    with suppress(ValueError):
        if (day := date.fromisoformat(str(text).strip().removesuffix(" 00:00:00"))).year >= 1970:
            return day
    raise SettingsError(f"{name} is '{text}', which is not a date. Write it like 2026-03-01.")
