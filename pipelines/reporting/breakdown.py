"""A period's spend by customer, or by any other column of the ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ...sources.files.amounts import total
from ..ledger.customer_tables import CUSTOMER_DAYS
from ..ledger.periods import Days
from .formatting import round_half_up
from .groupings import grouping
from .ledger_reader import LedgerReader
from .query import IS_CUSTOMERS_COST, NOT_ZERO, PRESENT, Extreme, Query, Sum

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
    direct_cost: Decimal | None = None
    shared_cost: Decimal | None = None
    """A customer's `cost` is the sum of these two."""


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
        return grouping(self.by).can_be_unassigned or bool(self.unassigned.cost)

    @property
    def has_shared_costs(self) -> bool:
        return any(part.shared_cost for part in (*self.rows, self.others) if part)

    def top(self, most: int) -> "Breakdown":
        if len(self.rows) <= most:
            return self
        rest = [*self.rows[most:], *filter(None, [self.others])]
        names = ("cost", "previous_cost", *["direct_cost"] * (self.by == "customer"))
        sums = {name: total(getattr(part, name) for part in rest) for name in names}
        return replace(self, rows=self.rows[:most], others=_part(None, sums, self.total))


def breakdown(
    ledger: LedgerReader, by: str, period: Days, previous: Days, most: int = MOST_ROWS
) -> Breakdown:
    how, costs = grouping(by), {"cost": Sum(days=period), "previous_cost": Sum(days=previous)}
    query = Query([period, previous], ["provider"], costs, {"reporting_cost": NOT_ZERO})
    if by == "customer":
        query = replace(query, where=IS_CUSTOMERS_COST, of=CUSTOMER_DAYS)
        costs = {**costs, "direct_cost": Sum(days=period, where={"origin": "direct"})}
    label = {"label": Extreme("max", how.label)} if how.label else {}
    rows = ledger.totals(
        replace(
            query,
            by=[by] if how.spans_providers else ["provider", by],
            measures={**costs, **label},
            where={**query.where, by: PRESENT},
            largest=list(costs),
            limit=most,
        )
    )
    left = ledger.totals(replace(query, where={**query.where, by: None}))
    unassigned = {name: total(row[name] for row in left) for name in query.measures}
    first: dict[str, Any] = rows[0] if rows else {"all_groups": 0, "all_cost": None}
    whole, others = total([first["all_cost"], unassigned["cost"]]), None
    if first["all_groups"] > len(rows):
        rest = {n: total([first[f"all_{n}"], *(r[n].copy_negate() for r in rows)]) for n in costs}
        others = _part(None, rest, whole)
    # What has all been shared out leaves a zero with the unassigned.
    shown = [row for row in rows if row["cost"] or row["previous_cost"] or not ledger.scope]
    parts, count = [_part(row[by], row, whole) for row in shown], first["all_groups"] - len(rows)
    return Breakdown(by, parts, others, _part(None, unassigned, whole), count + len(shown), whole)


def by_provider(
    ledger: LedgerReader, customers: Sequence[str], period: Days
) -> dict[str | None, dict[str, Decimal]]:
    """What each of `customers` cost at each provider. None stands for no customer."""
    found: dict[str | None, dict[str, Decimal]] = {name: {} for name in (*customers, None)}
    where = {**IS_CUSTOMERS_COST, "customer": list(found)}
    query = Query([period], ["customer", "provider"], {"cost": Sum()}, where, of=CUSTOMER_DAYS)
    rows = (row for row in ledger.totals(query) if row["cost"])
    for row in sorted(rows, key=lambda row: row["cost"], reverse=True):
        found[row["customer"]][row["provider"]] = row["cost"]
    return found


def _part(name: str | None, row: Mapping[str, Any], whole: Decimal) -> Part:
    cost, direct = row["cost"], row.get("direct_cost")
    share = round_half_up(cost / whole, 6) if whole > 0 else None
    shared = None if direct is None else total([cost, direct.copy_negate()])
    figures = cost, row["previous_cost"], share, row.get("label"), direct, shared
    return Part(name, row.get("provider"), *figures)
