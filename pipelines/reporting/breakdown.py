"""A period's spend by customer, or by any other column of the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ...sources.files.amounts import total
from .formatting import round_half_up
from .groupings import GROUPINGS
from .ledger_reader import LedgerReader
from .periods import Days
from .query import NOT_ZERO, PRESENT, Extreme, Query, Sum

MOST_ROWS = 50_000
"""A ledger may have millions of subjects. `others` holds the rest."""


@dataclass(frozen=True)
class Part:
    name: str | None
    provider: str | None
    cost: Decimal
    previous_cost: Decimal
    share: Decimal | None
    """Of the period's total, if that is above zero."""
    label: str | None = None
    """A readable name, where the provider gives one."""


@dataclass(frozen=True)
class Breakdown:
    """`rows`, `others` and `unassigned` add up to the report's total."""

    by: str
    rows: list[Part]
    others: Part | None
    unassigned: Part
    """Spend that has no value in this column."""
    count: int
    """Of `rows`, and of what `others` stands for."""
    total: Decimal

    @property
    def can_be_unassigned(self) -> bool:
        return GROUPINGS[self.by].can_be_unassigned

    def top(self, most: int) -> "Breakdown":
        if len(self.rows) <= most:
            return self
        rest = [*self.rows[most:], *filter(None, [self.others])]
        costs = total(part.cost for part in rest), total(part.previous_cost for part in rest)
        return replace(self, rows=self.rows[:most], others=_part(None, None, *costs, self.total))


def breakdown(
    ledger: LedgerReader, by: str, period: Days, previous: Days, most: int = MOST_ROWS
) -> Breakdown:
    grouping, periods = GROUPINGS[by], [period, previous]
    costs = {"cost": Sum(days=period), "previous_cost": Sum(days=previous)}
    label = {"label": Extreme("max", grouping.label)} if grouping.label else {}
    keys, is_spend = (
        [by] if grouping.spans_providers else ["provider", by],
        {"reporting_cost": NOT_ZERO},
    )
    rows = ledger.totals(
        Query(periods, keys, {**costs, **label}, {**is_spend, by: PRESENT}, list(costs), most)
    )
    left = ledger.totals(Query(periods, ["provider"], costs, {**is_spend, by: None}))
    unassigned = total(row["cost"] for row in left), total(row["previous_cost"] for row in left)
    first: dict[str, Any] = rows[0] if rows else {"all_groups": 0, "all_cost": None}
    whole = total([first["all_cost"], unassigned[0]])
    parts = [
        _part(r[by], r.get("provider"), r["cost"], r["previous_cost"], whole, r.get("label"))
        for r in rows
    ]
    others = None
    if first["all_groups"] > len(parts):
        cost = total([first["all_cost"], *(part.cost.copy_negate() for part in parts)])
        before = total(
            [first["all_previous_cost"], *(p.previous_cost.copy_negate() for p in parts)]
        )
        others = _part(None, None, cost, before, whole)
    return Breakdown(
        by, parts, others, _part(None, None, *unassigned, whole), first["all_groups"], whole
    )


def by_provider(
    ledger: LedgerReader, customers: Sequence[str], period: Days
) -> dict[str | None, dict[str, Decimal]]:
    """What each of `customers` cost at each provider. None stands for no customer."""
    found: dict[str | None, dict[str, Decimal]] = {name: {} for name in (*customers, None)}
    where = {"reporting_cost": NOT_ZERO, "customer": list(found)}
    rows = ledger.totals(Query([period], ["customer", "provider"], {"cost": Sum()}, where))
    for row in sorted(rows, key=lambda row: row["cost"], reverse=True):
        found[row["customer"]][row["provider"]] = row["cost"]
    return found


def _part(
    name: str | None,
    provider: str | None,
    cost: Decimal,
    previous_cost: Decimal,
    whole: Decimal,
    label: str | None = None,
) -> Part:
    share = round_half_up(cost / whole, 6) if whole > 0 else None
    return Part(name, provider, cost, previous_cost, share, label)
