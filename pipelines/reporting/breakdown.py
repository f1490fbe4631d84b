"""A period's spend by customer, or by any other column of the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ...sources.files.amounts import total
from .formatting import round_half_up
from .ledger_reader import LedgerReader, sum_in, within
from .periods import Days

MOST_ROWS = 50_000
"""A ledger may have millions of subjects. `others` holds the rest."""
_ACROSS_PROVIDERS = ("customer", "provider")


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
        return self.by in ("customer", "product", "subject")

    def top(self, most: int) -> "Breakdown":
        if len(self.rows) <= most:
            return self
        rest = [*self.rows[most:], *filter(None, [self.others])]
        costs = total(part.cost for part in rest), total(part.previous_cost for part in rest)
        return replace(self, rows=self.rows[:most], others=_part(None, None, *costs, self.total))


def breakdown(
    ledger: LedgerReader, by: str, period: Days, previous: Days, most: int = MOST_ROWS
) -> Breakdown:
    days, has_value = Days(previous.first, period.last), f"{by} IS NOT NULL"
    costs = f"{sum_in(period)} AS cost, {sum_in(previous)} AS previous_cost"
    compared = f"reporting_cost <> 0 AND ({within(period)} OR {within(previous)})"
    keys = by if by in _ACROSS_PROVIDERS else f"provider, {by}"
    label = ", max(subject_name) AS label" * (by == "subject")
    named = ledger.query(days, keys, costs + label, f"{compared} AND {has_value}")
    rows = ledger.session.rows(
        "SELECT *, count(*) OVER () AS all_rows, sum(cost) OVER () AS all_cost, "
        f"sum(previous_cost) OVER () AS all_previous FROM ({named}) AS named "
        f"ORDER BY cost DESC, previous_cost DESC, {keys} LIMIT {most}"
    )
    left = ledger.totals(days, "provider", costs, f"{compared} AND NOT {has_value}")
    unassigned = total(row["cost"] for row in left), total(row["previous_cost"] for row in left)
    first: dict[str, Any] = rows[0] if rows else {"all_rows": 0, "all_cost": None}
    whole = total([first["all_cost"], unassigned[0]])
    parts = [
        _part(r[by], r.get("provider"), r["cost"], r["previous_cost"], whole, r.get("label"))
        for r in rows
    ]
    others = None
    if first["all_rows"] > len(parts):
        cost = total([first["all_cost"], *(part.cost.copy_negate() for part in parts)])
        before = total([first["all_previous"], *(p.previous_cost.copy_negate() for p in parts)])
        others = _part(None, None, cost, before, whole)
    return Breakdown(
        by, parts, others, _part(None, None, *unassigned, whole), first["all_rows"], whole
    )


def by_provider(
    ledger: LedgerReader, customers: Sequence[str], period: Days
) -> dict[str | None, dict[str, Decimal]]:
    """What each of `customers` cost at each provider. None stands for no customer."""
    names = "".join(f" OR customer = {ledger.session.dialect.literal(c)}" for c in customers)
    where = f"reporting_cost <> 0 AND (customer IS NULL{names})"
    found: dict[str | None, dict[str, Decimal]] = {name: {} for name in (*customers, None)}
    measures, order = "sum(reporting_cost) AS cost", "ORDER BY 3 DESC, 2"
    for row in ledger.totals(period, "customer, provider", measures, where, order):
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
