"""The days that a report covers, and the days that it is compared with."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import DAY


@dataclass(frozen=True)
class Days:
    """Both ends are included, as people say it."""

    first: date
    last: date

    def __iter__(self) -> Iterator[date]:
        return (self.first + timedelta(days=n) for n in range(len(self)))

    def __len__(self) -> int:
        return max(0, (self.last - self.first).days + 1)

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def __str__(self) -> str:
        end = f"{self.last.day} {self.last:%b %Y}"
        if self.first == self.last:
            return end
        if self.first.year != self.last.year:
            return f"{self.first.day} {self.first:%b %Y} to {end}"
        month = "" if self.first.month == self.last.month else f" {self.first:%b}"
        return f"{self.first.day}{month} to {end}"


def month_of(day: date) -> Days:
    return Days(day.replace(day=1), day.replace(day=calendar.monthrange(day.year, day.month)[1]))


def choose_period(
    today: date, month: str | None = None, since: str | None = None, until: str | None = None
) -> tuple[Days, Days]:
    """The period, and the one before it. With no choice made, this month to date."""
    if month and (since or until):
        raise SettingsError("Give --month, or --since and --until, but not both.")
    last = min(today, _day(until, "--until") - DAY) if until else today
    period = Days(_day(since, "--since") if since else last.replace(day=1), last)
    if month:
        whole = _month(month, today)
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


def _month(text: str, today: date) -> Days:
    if text.lower() == "last":
        return month_of(today.replace(day=1) - DAY)
    if not re.fullmatch(r"2\d{3}-(0[1-9]|1[0-2])", text):
        raise SettingsError(f"--month is '{text}'. Write it like 2026-03, or 'last'.")
    return month_of(date.fromisoformat(f"{text}-01"))


def _day(text: str, name: str) -> date:
    try:
        if (day := date.fromisoformat(text.strip())).year >= 1970:
            return day
    except ValueError:
        pass
    raise SettingsError(f"{name} is '{text}', which is not a date. Write it like 2026-03-01.")
