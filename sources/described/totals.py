"""A described provider's own totals and its balance."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date, datetime
from decimal import Context, Decimal
from typing import Any

from ..common import Api, Balance, Span, errors, exact_number, get_field, reconcile, times
from .asking import Asker
from .endpoints import EndpointReader
from .fields import Choice, choice_of, first_value, path_of, pieces_of, value_at
from .grammar import Description, Totals
from .history import kept_from
from .layout import COUNT, KEY, WHEN, Field
from .listing import Lister
from .paging import Pager

_EXACT = Context(prec=80)
_ROUNDING = Decimal("1e-12")
_RELISTED = "The vendor has no totals, so its list was read again and added up."

Sums = dict[str, dict[date, Decimal]]
"""By measure and UTC day."""


class Comparer:
    def __init__(self, endpoint: EndpointReader, stored: reconcile.StoredUsage) -> None:
        self._endpoint, self._stored = endpoint, stored
        self._description, self._layout = endpoint.description, endpoint.layout

    def compare(self, span: Span) -> Iterator[reconcile.Comparison]:
        totals, layout = self._layout.endpoint.totals, self._layout
        span = span.widened_to(times.DAY) if totals or layout.is_daily else span
        measures = list(totals.compare) if totals else self._own_measures()
        ours = {
            name: self._stored.daily(layout.table, span, self._columns(name)) for name in measures
        }
        if totals:
            theirs = self._as_far_as_kept(span, lambda part: self._reported(totals, part, ours))
        else:
            theirs = self._as_far_as_kept(span, lambda part: self._relisted(measures, part))
        for name in measures:
            for comparison in reconcile.compare(
                f"{layout.name} {name}",
                theirs.get(name, {}),
                ours[name],
                tolerance=totals.tolerance if totals else _ROUNDING,
                same_cutoff=not (totals or layout.is_daily),
            ):
                yield comparison if totals else replace(comparison, note=_RELISTED)

    def _own_measures(self) -> list[str]:
        numbers = (
            f for f, role in self._layout.roles.items() if role in ("cost", "number") and not f.each
        )
        return [
            COUNT,
            *(f"{{{field}}}" if str(field) == COUNT else str(field) for field in numbers),
        ]

    def _columns(self, measure: str) -> list[str]:
        return [self._layout.column(Field((), path)) for path in _choice(measure)]

    def _as_far_as_kept(self, span: Span, add_up: Callable[[Span], Sums]) -> Sums:
        while span:
            try:
                return add_up(span)
            except errors.Refused as error:
                edge = kept_from(self._description, error, span.start, times.now(), is_daily=True)
                if not edge:
                    raise
                span = Span(times.ceil(edge, times.DAY), span.end)
        return {}

    def _relisted(self, measures: Iterable[str], span: Span) -> Sums:
        endpoint = self._endpoint
        rows: Iterable[tuple[datetime, Any]] = endpoint.days(span)
        if not self._layout.is_daily:
            pages = (page for part in endpoint.ranges(span) for page in endpoint.events(part, span))
            listed = enumerate(event for page in pages for event in page)
            # One without a key is rejected, and so must show as a difference.
            events = {get_field(event, KEY) or n: event for n, event in listed}.values()
            rows = ((e[WHEN], e) for e in events if isinstance(get_field(e, WHEN), datetime))
        return _added(
            rows,
            {name: _choice(name) for name in measures},
            lambda v: exact_number(v) or Decimal(0),
        )

    def _reported(self, totals: Totals, span: Span, ours: Mapping[str, reconcile.Daily]) -> Sums:
        lister = Lister(Pager(Asker(self._endpoint.api, self._description), totals, is_daily=True))
        fields = {name: choice_of(theirs) for name, theirs in totals.compare.items()}

        def rows(days: Span) -> Iterator[tuple[datetime, Any]]:
            for row in (row for page in lister.pages(days) for row in page):
                if not (moment := lister.time_of(row) if totals.time else days.start):
                    raise errors.BadReply(f"The totals have no usable '{totals.time}'.")
                if not _has_any(row, fields):
                    raise errors.BadReply(
                        f"The totals have none of: {', '.join(totals.compare.values())}."
                    )
                yield moment, row

        def by_day(days: Span) -> Sums:
            """Undated totals are taken apart only where they differ."""
            found = _added(rows(days), fields, lambda value: reconcile.reported_number(value or 0))
            if totals.time or days.length == times.DAY:
                return found
            own = {
                n: {d: Decimal(v) for d, v in ours[n].items() if times.midnight(d) in days}
                for n in fields
            }
            if all(
                abs(_sum(found[n].values()) - _sum(own[n].values())) <= totals.tolerance
                for n in fields
            ):
                return own
            return _merged(map(by_day, days.halves(times.DAY)))

        return _merged(map(by_day, lister.ranges(span)))


def _has_any(row: Any, fields: Mapping[str, Choice]) -> bool:
    """An idle day's total may be null."""
    paths = (path for choice in fields.values() for path in choice)
    return any(
        isinstance(own := value_at(row, path[:-1]), dict) and path[-1] in own for path in paths
    )


def _choice(measure: str) -> Choice:
    return () if measure == COUNT else choice_of(measure)


def _added(
    rows: Iterable[tuple[datetime, Any]],
    fields: Mapping[str, Choice],
    number: Callable[[Any], Decimal],
) -> Sums:
    sums: Sums = {name: defaultdict(Decimal) for name in fields}
    for moment, row in rows:
        for name, choice in fields.items():
            amount = number(first_value(row, choice)) if choice else 1
            sums[name][moment.date()] = _EXACT.add(sums[name][moment.date()], amount)
    return sums


def _sum(numbers: Iterable[Decimal]) -> Decimal:
    return sum(numbers, Decimal(0))


def _merged(parts: Iterable[Sums]) -> Sums:
    merged: Sums = defaultdict(dict)
    for part in parts:
        for name, days in part.items():
            merged[name] |= days
    return merged


def read_balance(description: Description, api: Api) -> Balance | None:
    wanted = description.balance
    assert wanted
    reply = Asker(api, description).ask(wanted).body
    amount = exact_number(value_at(reply, path_of(wanted.amount)))
    spent = exact_number(value_at(reply, path_of(wanted.minus))) if wanted.minus else Decimal(0)
    if amount is None or spent is None:
        return None
    pieces = (p if isinstance(p, str) else first_value(reply, p) for p in pieces_of(wanted.unit))
    unit = "".join(piece for piece in pieces if isinstance(piece, str))
    return Balance((amount - spent) * wanted.scale, unit or description.currency or "units")
