"""A period's spend against the one before, by any dimensions at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from ...sources.files.amounts import EXACT, total
from ..ledger.periods import Days
from .groupings import grouping
from .ledger_reader import BORNE, LedgerReader
from .query import Extreme, Measure, Query, Sum


@dataclass(frozen=True)
class Group:
    names: list[str | None]
    cost: Decimal
    previous_cost: Decimal
    change: Decimal
    label: str | None = None
    """A readable name for the last, where the provider gives one."""
    unknown_records: int = 0
    """Unpriced or unconverted, and so not in `cost`."""


@dataclass(frozen=True)
class Groups:
    by: list[str]
    rows: list[Group]
    """The dearest come first."""
    count: int
    """Of `rows`, and of those that are only in the total."""
    total: Group


def groups(
    ledger: LedgerReader, by: Sequence[str], period: Days, previous: Days, most: int
) -> Groups:
    ledger.require_dimensions(by, "--by")
    sums: dict[str, Measure] = {
        "cost": Sum(days=period),
        "before": Sum(days=previous),
        "unknown": Sum("record_count", period, {"reporting_cost": None}),
    }
    label = {"label": Extreme("max", name)} if (name := grouping(by[-1]).label) else {}
    rows = ledger.totals(Query([period, previous], by, sums | label, {}, list(sums), most, BORNE))
    whole = [total(row[f"all_{name}"] for row in rows[:1]) for name in sums]
    shown = [
        _group([row[name] for name in by], *(row[name] for name in sums), label=row.get("label"))
        for row in rows
        if any(row[name] for name in sums)
    ]
    count = rows[0]["all_groups"] - len(rows) + len(shown) if rows else 0
    return Groups(list(by), shown, count, _group([], *whole))


def rest_of(found: Groups, shown: Sequence[Group]) -> Group:
    def left(name: str) -> Decimal:
        return EXACT.subtract(getattr(found.total, name), total(getattr(g, name) for g in shown))

    return _group([], left("cost"), left("previous_cost"), left("unknown_records"))


def _group(names: list[str | None], *sums: Decimal, label: str | None = None) -> Group:
    cost, before, unknown = map(Decimal, sums)
    return Group(names, cost, before, EXACT.subtract(cost, before), label, int(unknown))
