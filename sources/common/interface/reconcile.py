"""The terms in which a provider's own totals are set against a warehouse's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Protocol

from ..core.errors import BadReply
from ..core.times import Span
from ..records.columns import exact_number
from ..records.tables import Table

Daily = Mapping[date, Decimal | int]


class StoredUsage(Protocol):
    """One account's rows in a warehouse."""

    def daily(self, table: Table, span: Span, total: str | None = None, **equal: str) -> Daily:
        """Per UTC day, the sum of the column `total`, or else the number of rows."""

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


def reported_number(value: Any) -> Decimal:
    if (number := exact_number(value)) is None:
        raise BadReply(f"The provider's totals hold '{value}' where a number belongs.")
    return number


def reported_day(value: Any) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise BadReply(f"The provider's totals hold '{value}' where a date belongs.") from None
