"""Some days of one provider, and the conditions that pick their rows."""

from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...sources.common import Span, Spans
from ...sources.common.core.times import DAY, END_OF_TIME, EPOCH
from ..warehouse import Column, Sql, all_of, equal
from ..warehouse.statement import during
from .periods import Days, month_of

ALL_DAYS = EPOCH.date(), END_OF_TIME.date() - DAY
_MOST_RUNS = 8


class Partition(NamedTuple):
    """Both ends are included."""

    provider: str
    """Empty for all of them."""
    first: date
    last: date
    zone: ZoneInfo
    """Where the provider's days begin."""

    @property
    def is_all_time(self) -> bool:
        return (self.first, self.last) == ALL_DAYS

    def has(self, day: date) -> bool:
        return self.is_all_time or self.first <= day <= self.last

    def whole_months(self) -> "Partition":
        return self._replace(first=month_of(self.first).first, last=month_of(self.last).last)

    def rows(self, dated_by: str = "usage_date") -> Sql:
        return all_of(*[equal(provider=self.provider)] * bool(self.provider), self.dated(dated_by))

    def dated(self, column: str) -> Sql:
        """Open ends stay open, since not every engine's dates reach as far as ours."""
        bounds = zip(("$day >= $end", "$day <= $end"), (self.first, self.last), strict=True)
        return all_of(
            *(Sql(t, day=Column(column), end=end) for t, end in bounds if end not in ALL_DAYS)
        )

    def timed(self, column: str, margin: timedelta = timedelta()) -> Sql:
        """A filter on a time also lets the engine skip the rest of a raw table."""
        span = Days(self.first, self.last).span(self.zone)
        start = EPOCH if self.first in ALL_DAYS else span.start - margin
        end = END_OF_TIME if self.last in ALL_DAYS else span.end + margin
        return during(column, Span(start, end))


def for_all_providers(days: Days | Partition) -> Partition:
    return Partition("", days.first, days.last, ZoneInfo("UTC"))


def partitions(provider: str, days: Spans, zone: ZoneInfo) -> list[Partition]:
    """Each run of days has a fixed cost, so where there are many the nearest are joined."""
    gaps = sorted(Spans(filter(None, [days.hull])) - days, key=lambda gap: -gap.length)
    runs = days | gaps[_MOST_RUNS - 1 :]
    return [Partition(provider, run.start.date(), run.end.date() - DAY, zone) for run in runs]
