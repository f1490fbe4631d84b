"""Daily totals that have no ids and change later. Each day that is read replaces the stored one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any

import pyarrow as pa

from ..core.errors import BadReply
from ..core.times import DAY, EPOCH, HOUR, Span, Spans, ceil, floor
from ..records.batches import Records
from ..records.columns import exact_number
from ..records.flatten import flatten, with_fields
from ..records.tables import INTEGER, POSITION, TEXT, TIME, Columns, Table
from ..transport.http import few_retries
from .feed import Covered, Event, Failed, Notice, Postponed, ReadContext, Unavailable
from .retention import Retention
from .windows import LARGEST_WINDOW, in_windows

THIS_MONTH_AND_LAST = 61 * DAY
"""As a lookback, it reaches the first of last month from any day."""

_DAY = "starting_at"
_SHORTEST_RETENTION = 7 * DAY
_LONGEST_DELAY = 2 * DAY


def daily_table(name: str, columns: Columns, part: str | None = None, **rest: Any) -> Table:
    """With `part`, each value of that column is read and replaced apart from the others."""
    group = (_DAY, part) if part else (_DAY,)
    own = {_DAY: TIME, **({part: TEXT} if part else {}), POSITION: INTEGER}
    if "signature" in rest:
        rest["signature"] = (*group, *rest["signature"])
    return Table(name, {**own, **columns}, (*group, POSITION), _DAY, group=group, **rest)


@dataclass(frozen=True)
class Report:
    """What a provider says of some days. A day that it does not speak for stays as it is."""

    table: Table
    days: Mapping[datetime, Sequence[Any]]
    """The rows of each UTC day. No rows means that nothing was used."""
    part: Mapping[str, str] = field(default_factory=dict)
    unready: Spans = field(default_factory=Spans)
    """Whole days that are incomplete. They replace nothing, and do not count as read."""

    @classmethod
    def of(
        cls, table: Table, window: Span, rows: Iterable[tuple[datetime | None, Any]], **part: str
    ) -> "Report":
        """From a reply that leaves idle days out. Rows outside the window are dropped."""
        days: dict[datetime, list[Any]] = {day.start: [] for day in window.split(DAY)}
        for start, row in rows:
            if not start or start != floor(start, DAY):
                raise BadReply(f"A row for {table.name} is not dated with a whole UTC day.")
            days.get(start, []).append(row)
        return cls(table, days, part)


Fetch = Callable[[Span], Iterable[Report | Notice | Unavailable]]
"""Reads whole UTC days. All that it yields for one window is loaded, or none of it."""


def restated_days(
    context: ReadContext, due: Spans, fetch: Fetch, size: timedelta = LARGEST_WINDOW
) -> Iterator[Event]:
    # In order, because usage in an earlier window shows that a later empty day is not forgotten.
    read_window = _DayReader(context, due, fetch).read_window
    return in_windows(due, read_window, context.api.concurrency, size, DAY, in_order=True)


class _DayReader:
    def __init__(self, context: ReadContext, due: Spans, fetch: Fetch) -> None:
        self._context = context
        self._due = due
        self._fetch = fetch
        self._retention = cache(self._new_retention)

    def read_window(self, window: Span) -> Iterator[Event]:
        begun = window & Span(EPOCH, ceil(self._context.provider_now, DAY))
        fetched = list(self._fetch(begun)) if begun else []
        reports = [item for item in fetched if isinstance(item, Report)]
        for table in dict.fromkeys(report.table for report in reports):
            yield Records(table, [])  # waits for the earlier windows
            yield from self._records(table, window, [r for r in reports if r.table is table])
        yield from (item for item in fetched if not isinstance(item, Report))
        yield from self._unmentioned(begun, reports)

        if unready := Spans(days for report in reports for days in report.unready) & [begun]:
            yield from map(Covered, Spans([window]) - unready)
            problem = f"The provider's figures for {unready.hull} are not ready."
            overdue = unready & [Span(EPOCH, self._context.provider_now - _LONGEST_DELAY)]
            for span in overdue - self._context.before.covered:
                yield Failed(span, BadReply(problem))
            yield Postponed(f"{problem} What is stored stays.")

    def _records(self, table: Table, window: Span, reports: Sequence[Report]) -> Iterator[Records]:
        """One for each part, with all of its days, so that no load holds half of a day."""
        used = [_days_with(report, _measures(table)) for report in reports]
        retention, was_priced = self._retention(table), self._remembered(table, "priced")
        retained = retention.retained(window, set().union(*used))
        kept_from = self._likely_kept_from(table)
        for report, own_used in zip(reports, used, strict=True):
            rows, emptied = [], []
            priced = _days_with(report, table.costs, or_zero=True)
            for day, found in report.days.items():
                has_lost_costs = bool(found) and day in was_priced and day not in priced
                is_true = (day in own_used or day in retained) and not (
                    day in report.unready or has_lost_costs or retention.may_be_cut(day, kept_from)
                )
                if day in window and (is_true or day not in self._context.before.covered):
                    group = {_DAY: day, **report.part}
                    rows += [_placed(row, group, n) for n, row in enumerate(found)]
                    emptied += [group] if is_true and not found else []
            self._remember(table, "used", own_used)
            self._remember_age(table, own_used)
            self._remember(table, "priced", _days_with(report, table.costs))
            yield Records(table, rows, emptied)

    def _unmentioned(self, window: Span, reports: Sequence[Report]) -> Iterator[Notice]:
        past = window & Span(EPOCH, floor(self._context.provider_now, DAY))
        for report in (report for report in reports if report.table.costs and not report.part):
            mentioned = _as_spans(report.days) | report.unready | self._context.before.covered
            if days := (Spans([past]) - mentioned).hull:
                yield Notice(f"The reply leaves out days from {days}, which are taken to be idle.")

    def _remembered(self, table: Table, fact: str) -> Spans:
        return Spans.from_json(self._context.state.get(f"{table.name} {fact}", ()))

    def _remember(self, table: Table, fact: str, days: Iterable[datetime]) -> None:
        known = self._remembered(table, fact) | _as_spans(days)
        self._context.state[f"{table.name} {fact}"] = known.to_json()

    def _remember_age(self, table: Table, used: Iterable[datetime]) -> None:
        """The greatest at which the provider has shown usage, in hours."""
        state, key = self._context.state, f"{table.name} kept"
        ages = ((self._context.provider_now - day - DAY) // HOUR for day in used)
        state[key] = max([state.get(key, 0), *ages])

    def _likely_kept_from(self, table: Table) -> datetime:
        """It spares each sync a request. A backfill is rare enough to make sure."""
        hours = 0 if self._context.is_backfill else self._context.state.get(f"{table.name} kept", 0)
        return self._context.provider_now - int(hours) * HOUR

    def _new_retention(self, table: Table) -> Retention:
        stored = self._remembered(table, "used")
        return Retention(
            self._context,
            self._due,
            DAY,
            shortest=_SHORTEST_RETENTION,
            stored=stored,
            has_usage_before=partial(self._still_has_last_of, table, stored),
        )

    def _still_has_last_of(self, table: Table, stored: Spans, span: Span) -> bool:
        if not (earlier := (stored & [Span(EPOCH, span.start)]).hull):
            return False
        try:
            with few_retries():
                fetched = list(self._fetch(Span(day := earlier.end - DAY, earlier.end)))
        except BadReply:
            return False
        reports = (item for item in fetched if isinstance(item, Report) and item.table is table)
        if is_kept := any(day in _days_with(report, _measures(table)) for report in reports):
            self._remember_age(table, [day])
        return is_kept


def _measures(table: Table) -> list[str]:
    return [name for name, kind in table.columns.items() if pa.types.is_decimal(kind)]


def _days_with(report: Report, columns: Sequence[str], *, or_zero: bool = False) -> set[datetime]:
    """Those with a value in one of the columns. Zeros are no usage: some providers send them for
    an idle day, and so perhaps for a forgotten one.
    """

    def has_value(row: Any) -> bool:
        if not isinstance(row, dict):
            return True
        values = (value for value in map(flatten(row, ()).get, columns) if value is not None)
        return any(or_zero or exact_number(value) != 0 for value in values)

    return {day for day, rows in report.days.items() if columns and any(map(has_value, rows))}


def _as_spans(days: Iterable[datetime]) -> Spans:
    return Spans(Span(day, day + DAY) for day in days)


def _placed(row: Any, group: Mapping[str, Any], position: int) -> Any:
    if not isinstance(row, dict):
        return row  # which is rejected
    fields = {name: value for name, value in row.items() if name not in group}
    return with_fields(fields, **group, position=position)
