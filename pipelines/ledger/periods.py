"""Runs of days, and calendar months."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from ...sources.common import Span, Spans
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

    def __and__(self, other: "Days") -> "Days":
        return Days(max(self.first, other.first), min(self.last, other.last))

    @property
    def months(self) -> Iterator["Days"]:
        """The whole ones that it touches."""
        month = month_of(self.first)
        while self and month.first <= self.last:
            yield month
            month = month_of(month.last + DAY)

    def span(self, zone: ZoneInfo) -> Span:
        ends = (datetime.combine(day, time(), zone) for day in (self.first, self.last + DAY))
        return Span(*(end.astimezone(UTC) for end in ends))

    def within(self, spans: Spans, zone: ZoneInfo) -> str:
        """In words, those that `spans` touch."""
        gaps = ((gap.start, gap.end - timedelta.resolution) for gap in spans & [self.span(zone)])
        runs = (Days(*(end.astimezone(zone).date() for end in ends)) for ends in gaps)
        return " and ".join(dict.fromkeys(map(str, runs)))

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
