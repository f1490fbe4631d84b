"""What can be asked of the ledger. This is the one place where a question becomes SQL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from ..ledger.partition import Partition
from ..ledger.periods import Days
from ..ledger.render import Renderer
from ..warehouse import Column, Sql, all_of, any_of
from ..warehouse.statement import EVERY_ROW, aliased, columns
from .groupings import GROUPINGS

_DERIVED = {
    "usage_month": "month_of(usage_date)",
    **{name: grouping.sql for name, grouping in GROUPINGS.items() if grouping.sql},
}


@dataclass(frozen=True)
class Is:
    """A comparison, such as `Is(">", 0)`."""

    operator: Literal["<>", ">", ">="]
    value: object


PRESENT, NOT_ZERO = Is("<>", None), Is("<>", 0)

IS_CUSTOMERS_COST = {"origin": ["direct", "shared"]}
Filter = Mapping[str, object]
"""By column: a value, None, a list of those of which any will do, or an `Is`."""


@dataclass(frozen=True)
class Sum:
    """Null where nothing is added, unless it is of some `days` only: then it is zero."""

    column: str = "reporting_cost"
    days: Days | None = None
    where: Filter = field(default_factory=dict)


@dataclass(frozen=True)
class Extreme:
    which: Literal["min", "max"]
    column: str


@dataclass(frozen=True)
class Movement:
    """How far apart two sums are."""

    one: Sum
    other: Sum


@dataclass(frozen=True)
class Excess:
    """By how much one sum is above another."""

    one: Sum
    other: Sum


Measure = Sum | Extreme | Movement | Excess


@dataclass(frozen=True)
class Query:
    periods: Sequence[Days]
    """None of them means all days."""
    by: Sequence[str]
    measures: Mapping[str, Measure] = field(default_factory=dict)
    where: Filter = field(default_factory=dict)
    largest: Sequence[str] = ()
    """The measures that rank the groups, if only the first `limit` are wanted. Each row then also
    has `all_groups`, and the total of each of these as `all_NAME`.
    """
    limit: int = 0
    of: Literal[
        "daily_usage", "borne_usage", "customer_days", "shared_parts", "shared_costs", "books"
    ] = "daily_usage"
    """In `borne_usage`, customers that are asked about have their part of the shared cost. In
    `customer_days` they also have their revenue. `books` is `booked_spend` for the usage of closed
    months, which is dated on their first days.
    """

    @property
    def columns(self) -> set[str]:
        """All that it reads, by whichever name it asks for them."""
        return {*self.by, *self.where}.union(*map(_columns_of, self.measures.values()))

    def sql(self, rows: Sql, scope: Filter) -> Sql:
        """`rows` are those that it is `of`, for a FROM clause. Only those in `scope` count."""
        selected = [aliased(_column(name), name) for name in self.by]
        selected += (aliased(_measure(measure), name) for name, measure in self.measures.items())
        when = any_of(*map(within, self.periods)) if self.periods else EVERY_ROW
        grouped = Sql(
            "SELECT $selected FROM $rows WHERE $where $groups",
            selected=selected,
            rows=rows,
            where=all_of(when, matching(self.where), matching(scope)),
            groups=Sql("GROUP BY $places" * bool(self.by), places=[*range(1, len(self.by) + 1)]),
        )
        if not self.largest:
            return grouped
        return Sql(
            "SELECT *, count(*) OVER () AS all_groups, $totals FROM ($grouped) AS grouped "
            "ORDER BY $ranks, $names LIMIT $limit",
            totals=[aliased(Sql("sum($c) OVER ()", c=Column(n)), f"all_{n}") for n in self.largest],
            grouped=grouped,
            ranks=[Sql("$c DESC", c=column) for column in columns(self.largest)],
            names=[Sql("coalesce($c, '')", c=column) for column in columns(self.by)],
            limit=self.limit,
        )


def _columns_of(measure: Measure) -> set[str]:
    if isinstance(measure, Movement | Excess):
        return _columns_of(measure.one) | _columns_of(measure.other)
    return {measure.column, *(measure.where if isinstance(measure, Sum) else ())}


def _column(name: str) -> Sql | Column:
    return Renderer().query(_DERIVED[name]) if name in _DERIVED else Column(name)


def _measure(measure: Measure) -> Sql:
    match measure:
        case Movement(one, other):
            return Sql("abs($excess)", excess=_measure(Excess(one, other)))
        case Excess(one, other):
            return Sql("$one - $other", one=_measure(one), other=_measure(other))
        case Extreme(which, column):
            return Sql("$which($column)", which=Sql(which), column=_column(column))
    where = all_of(within(measure.days) if measure.days else EVERY_ROW, matching(measure.where))
    added = Sql(
        "sum(CASE WHEN $where THEN $column END)", where=where, column=Column(measure.column)
    )
    return Sql("coalesce($added, 0)", added=added) if measure.days else added


def within(days: Days, column: str = "usage_date") -> Sql:
    return Partition("", days.first, days.last, ZoneInfo("UTC")).rows(column)


def matching(where: Filter) -> Sql:
    return all_of(*(_condition(_column(name), wanted) for name, wanted in where.items()))


def _condition(column: Sql | Column, wanted: object) -> Sql:
    match wanted:
        case None:
            return Sql("$column IS NULL", column=column)
        case Is(_, None):
            return Sql("$column IS NOT NULL", column=column)
        case Is(operator, value):
            return Sql(
                "$column $compared $value", column=column, compared=Sql(operator), value=value
            )
        case list():
            values = [value for value in wanted if value is not None]
            listed = [Sql("$column IN ($values)", column=column, values=values)] * bool(values)
            return any_of(*listed, *[_condition(column, None)] * (None in wanted))
    return Sql("$column = $value", column=column, value=wanted)
