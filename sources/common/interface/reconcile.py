"""The terms in which a provider's own totals are set against a warehouse's."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import reduce
from typing import Any, Protocol

from ..core.errors import BadReply, WindowTooLarge
from ..core.times import DAY, Span, midnight
from ..incremental.paging import get_field
from ..incremental.restated import Report
from ..incremental.windows import LARGEST_WINDOW
from ..records.columns import exact_number
from ..records.tables import Table

Daily = Mapping[date, Decimal | int]


class StoredUsage(Protocol):
    """One account's rows in a warehouse."""

    @property
    def state(self) -> Mapping[str, Any]:
        """What the first feed keeps for itself."""

    def daily(
        self, table: Table, span: Span, total: str | Sequence[str] = (), **equal: str
    ) -> Daily:
        """Per UTC day, the sum of the column `total`, or else the number of rows. Of several
        columns, the first that has a value counts.
        """

    def distinct(self, table: Table, column: str) -> list[Any]:
        """The values of a column, null aside."""

    def first_day_with(self, table: Table, column: str) -> date | None:
        """The first UTC day on which a row has a value in the column."""

    def latest(self, table: Table) -> list[dict[str, Any]]:
        """The rows that have the table's greatest time."""


@dataclass(frozen=True)
class Comparison:
    day: date
    measure: str
    provider: Decimal
    warehouse: Decimal
    agrees: bool
    note: str | None = None
    same_cutoff: bool = False
    """Both sides stop at the same moment, so even an unfinished day must agree."""


def compare(
    measure: str,
    provider: Daily,
    warehouse: Daily,
    *,
    tolerance: Decimal = Decimal(0),
    same_cutoff: bool = False,
) -> Iterator[Comparison]:
    for day in sorted({*provider, *warehouse}):
        theirs, ours = Decimal(provider.get(day, 0)), Decimal(warehouse.get(day, 0))
        agrees = abs(theirs - ours) <= tolerance
        yield Comparison(day, measure, theirs, ours, agrees, same_cutoff=same_cutoff)


def compare_report(
    measure: str, report: Report, field: str, ours: Daily, tolerance: Decimal = Decimal(0)
) -> Iterator[Comparison]:
    """`field`, such as `amount.value`, has the measure in each row. None counts as zero."""

    def amount(row: Any) -> Decimal:
        return reported_number(reduce(get_field, field.split("."), row) or 0)

    theirs = {day.date(): sum(map(amount, rows), Decimal(0)) for day, rows in report.days.items()}
    return compare(measure, theirs, ours, tolerance=tolerance)


def by_window(
    span: Span,
    compare_window: Callable[[Span], Iterable[Comparison]],
    size: timedelta = LARGEST_WINDOW,
) -> Iterator[Comparison]:
    """Over whole days, in windows that are halved while the provider finds them too large."""
    rest = span.widened_to(DAY)
    while span and rest:
        window = next(rest.split(size))
        try:
            yield from list(compare_window(window))
            rest = Span(window.end, rest.end)
        except WindowTooLarge:
            if window.length == DAY:
                raise
            size = window.length.days // 2 * DAY


def total_of(rows: Iterable[Mapping[str, Any]], name: str) -> Decimal:
    """Leaves out what is not a number, since such a row is rejected by itself."""
    return sum(filter(None, (exact_number(row.get(name)) for row in rows)), Decimal(0))


def reported_midnight(value: Any) -> datetime:
    return midnight(reported_day(value))


def reported_number(value: Any) -> Decimal:
    if (number := exact_number(value)) is None:
        raise BadReply(f"The provider's totals hold '{value}' where a number belongs.")
    return number


def reported_day(value: Any) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise BadReply(f"The provider's totals hold '{value}' where a date belongs.") from None
