"""What one view of the explorer shows."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from ...sources.files.amounts import EXACT, total
from ..ledger.customer_tables import ALLOCATION_WEIGHTS
from ..ledger.periods import Days, month_of
from .breakdown import MOST_ROWS
from .drivers import Drivers, drivers
from .groups import Groups, groups
from .ledger_reader import BORNE, LedgerReader
from .query import Extreme, Query, Sum, within

_MOST_SERIES, _MOST_DAILY_BARS = 7, 100
_MOST_WEIGHTS = 50_000
"""With more, sharing cost out only to name five customers would take most of a click's time."""


@dataclass(frozen=True)
class Overview:
    currency: str
    timezone: str
    today: date
    first_day: date | None
    last_day: date | None
    dimensions: list[str]
    has_customers: bool
    has_shared_costs: bool


@dataclass(frozen=True)
class Chart:
    bars: list[Days]
    series: list[list[Decimal]]
    """Each bar's cost, for each of the first groups."""
    rest: list[Decimal]


@dataclass(frozen=True)
class Exploration:
    groups: Groups
    chart: Chart
    why: Drivers


def overview(ledger: LedgerReader) -> Overview:
    ends = {"first_day": Extreme("min", "usage_date"), "last_day": Extreme("max", "usage_date")}
    [days] = ledger.totals(Query([], [], ends))
    return Overview(
        ledger.currency,
        ledger.timezone.key,
        ledger.today,
        dimensions=ledger.dimensions,
        has_customers=ledger.has_customers,
        has_shared_costs=ledger.has_shared_costs,
        **days,
    )


def explore(ledger: LedgerReader, by: str, period: Days, previous: Days) -> Exploration:
    found = groups(ledger, [by], period, previous, MOST_ROWS)
    names = [group.names[0] for group in found.rows[:_MOST_SERIES]]
    weights = ledger.session.count(ALLOCATION_WEIGHTS, within(Days(previous.first, period.last)))
    why = drivers(ledger, period, previous, names_customers=weights <= _MOST_WEIGHTS)
    return Exploration(found, _chart(ledger, by, names, period), why)


def _chart(ledger: LedgerReader, by: str, names: list[str | None], period: Days) -> Chart:
    is_daily = len(period) <= _MOST_DAILY_BARS
    bars = [Days(day, day) for day in period] if is_daily else [m & period for m in period.months]
    step, cost = "usage_date" if is_daily else "usage_month", {"cost": Sum(days=period)}
    costs: dict[tuple[date, str | None], Decimal] = defaultdict(Decimal)
    for row in ledger.totals(Query([period], [step, by], cost, {by: names}, of=BORNE)):
        costs[row[step], row[by]] = row["cost"]
    wholes = {row[step]: row["cost"] for row in ledger.totals(Query([period], [step], cost))}
    starts = [bar.first if is_daily else month_of(bar.first).first for bar in bars]
    rest = [EXACT.subtract(wholes.get(at, 0), total(costs[at, n] for n in names)) for at in starts]
    return Chart(bars, [[costs[at, name] for at in starts] for name in names], rest)
