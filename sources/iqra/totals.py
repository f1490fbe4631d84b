"""Sets the count endpoint against the stored history, not against the stored counts."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import cache

from ..common import LARGEST_WINDOW, Api, Span, errors, reconcile, times
from .counts import Counter, Counts
from .history import USAGE_HISTORY

_RECORDS = "records"
# The paged form may add amounts up in floating point.
_TOLERANCE = Decimal("0.000001")

Totals = dict[str, Decimal]
"""By metric, or in the cursor form under `_RECORDS`."""


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """A request for each day."""
    comparer = _Comparer(api, stored, span)
    for window in comparer.span.split(LARGEST_WINDOW):
        reported = {day.start.date(): _totals(own) for day, own in comparer.counter.days(window)}
        yield from comparer.compare(window, reported)


def compare_quickly(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """A request for each window, and for each halving of one that does not tie."""
    comparer = _Comparer(api, stored, span)
    for window in comparer.span.split(LARGEST_WINDOW):
        yield from comparer.compare(window, dict(comparer.bisect(window)))


class _Comparer:
    def __init__(self, api: Api, stored: reconcile.StoredUsage, span: Span) -> None:
        self.span = span.widened_to(times.DAY)
        self.counter = Counter(api, bool(stored.first_day_with(USAGE_HISTORY, "source_type")))
        self._stored = stored
        self._metrics = stored.distinct(USAGE_HISTORY, "metric_type")
        self._daily = cache(self._read_daily)

    def bisect(self, span: Span, theirs: Totals | None = None) -> Iterator[tuple[date, Totals]]:
        is_day = span.length == times.DAY
        if theirs is None:
            with suppress(*() if is_day else (errors.WindowTooLarge,)):
                theirs = _totals(self.counter.count(span))
        if theirs is not None and is_day:
            yield span.start.date(), theirs
        elif theirs is not None and self._ties(span, theirs):
            for day in _days(span):
                yield day, {m: Decimal(self._daily(m).get(day, 0)) for m in self._measures()}
        else:
            first_half, second_half = span.halves(times.DAY)
            earlier = dict(self.bisect(first_half))
            yield from earlier.items()
            # The later half is what the earlier one leaves, which takes no request.
            rest = theirs and {
                measure: total - sum(day.get(measure, 0) for day in earlier.values())
                for measure, total in theirs.items()
            }
            yield from self.bisect(second_half, rest)

    def compare(self, window: Span, reported: dict[date, Totals]) -> Iterator[reconcile.Comparison]:
        days = _days(window)
        for measure in sorted({*self._measures()}.union(*reported.values())):
            theirs = {day: totals[measure] for day, totals in reported.items() if measure in totals}
            ours = {day: total for day, total in self._daily(measure).items() if day in days}
            yield from reconcile.compare(measure, theirs, ours, tolerance=_TOLERANCE)

    def _ties(self, span: Span, theirs: Totals) -> bool:
        return all(
            abs(theirs.get(m, Decimal(0)) - sum(self._daily(m).get(day, 0) for day in _days(span)))
            <= _TOLERANCE
            for m in {*theirs, *self._measures()}
        )

    def _measures(self) -> list[str]:
        return [_RECORDS] if self.counter.end_is_exclusive else self._metrics

    def _read_daily(self, measure: str) -> reconcile.Daily:
        if measure == _RECORDS:
            return self._stored.daily(USAGE_HISTORY, self.span)
        return self._stored.daily(USAGE_HISTORY, self.span, "amount", metric_type=measure)


def _totals(counts: Counts) -> Totals:
    totals: Totals = defaultdict(Decimal)
    for metric, amount in counts.metrics.items():
        totals[_RECORDS if counts.are_records else metric] += reconcile.reported_number(amount or 0)
    return totals


def _days(span: Span) -> list[date]:
    return [day.start.date() for day in span.split(times.DAY)]
