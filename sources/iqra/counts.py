"""POST /api/v1/user/usage/count, asked a day at a time.

The paged form answers with a total per metric, the cursor form with records per source type.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from ..common import (
    DATE, NUMBER, TEXT, TIME, Api, Covered, Event, ReadContext, Records, Span, Spans, Table, errors,
    exact_number, in_windows, times, with_fields,
)  # fmt: skip
from .envelope import call

PATH = "/api/v1/user/usage/count"
_SHORTEST_PROBED_WINDOW = 7 * times.DAY
_TICK = timedelta(microseconds=1)

USAGE_COUNTS = Table(
    "iqra_usage_counts",
    {"day": DATE, "metric": TEXT, "amount": NUMBER, "period__start": TIME, "period__end": TIME},
    key=("day", "metric"),
)


@dataclass(frozen=True)
class Counts:
    metrics: dict[str, Any]
    rest: dict[str, Any]
    are_records: bool

    def __bool__(self) -> bool:
        return any(v is not None and exact_number(v) != 0 for v in self.metrics.values())


class Counter:
    def __init__(self, api: Api, end_is_exclusive: bool = False) -> None:
        self._api = api
        self.end_is_exclusive = end_is_exclusive
        self._is_busy = False

    def days(self, window: Span) -> Iterator[tuple[Span, Counts]]:
        """One look at the whole window spares an idle account a request per day."""
        should_probe = window.length >= _SHORTEST_PROBED_WINDOW and not self._is_busy
        with suppress(errors.WindowTooLarge):
            if should_probe and not self.count(window):
                return
        had_usage = False
        for day in window.split(times.DAY):
            if counts := self.count(day):
                had_usage = self._is_busy = True
            yield day, counts
        self._is_busy = had_usage

    def count(self, span: Span) -> Counts:
        assumed = self.end_is_exclusive  # read once, since other windows may change it
        data = self._ask(span, assumed)
        if ("currentCounts" in data) != assumed:
            self.end_is_exclusive = not assumed
            data = self._ask(span, not assumed)
        if isinstance(data.get("currentCounts"), dict):
            return Counts(data.pop("currentCounts"), data, are_records=True)
        rest = {name: value for name, value in data.items() if isinstance(value, dict | list)}
        return Counts({k: v for k, v in data.items() if k not in rest}, rest, are_records=False)

    def _ask(self, span: Span, end_is_exclusive: bool) -> dict[str, Any]:
        # The paged form's example ends at 23:59:59, so its end is taken to be inclusive.
        end = span.end if end_is_exclusive else span.end - _TICK
        return call(self._api, PATH, startDate=times.iso(span.start), endDate=times.iso(end))


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    counter = Counter(context.api, context.state.get("end_is_exclusive", False))

    def read_window(window: Span) -> Iterator[Event]:
        for day, counts in counter.days(window):
            context.state["end_is_exclusive"] = counter.end_is_exclusive
            # An all-zero day is left out, so a day that Iqra forgot never replaces a stored one.
            if counts:
                rows = [
                    with_fields(counts.rest, day=day.start.date(), metric=metric, amount=amount)
                    for metric, amount in counts.metrics.items()
                ]
                yield Records(USAGE_COUNTS, rows)
            yield Covered(day)
        context.state["end_is_exclusive"] = counter.end_is_exclusive

    return in_windows(due, read_window, context.api.concurrency, smallest=times.DAY)
