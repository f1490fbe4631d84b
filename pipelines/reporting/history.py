"""The last twelve months: spend by provider, and what a unit of the main meters cost."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from ...sources.common.core.times import DAY
from ..ledger.periods import Days
from .ledger_reader import IS_USAGE, LedgerReader
from .query import PRESENT, Is, Query, Sum

MONTHS = 12
TOP = 8
# How many of a unit people quote a price for, and what they call that.
_QUOTED_PER = {
    **dict.fromkeys(("seconds", "duration_seconds"), (60, "minute")),
    "tokens": (10**6, "million tokens"),
    "characters": (10**6, "million characters"),
    "requests": (1000, "thousand requests"),
}


@dataclass(frozen=True)
class UnitCost:
    provider: str
    product: str | None
    meter: str
    per: str
    by_month: dict[date, Decimal]


@dataclass(frozen=True)
class History:
    months: list[date]
    spend: dict[str, dict[date, Decimal]]
    """By provider and month."""
    unit_costs: list[UnitCost]


def history(ledger: LedgerReader, period: Days) -> History:
    months = [period.last.replace(day=1)]
    while len(months) < MONTHS:
        months.insert(0, (months[0] - DAY).replace(day=1))
    is_metered = {"quantity": Is(">", 0), "reporting_cost": Is(">=", 0), **IS_USAGE}
    measures = {
        "cost": Sum(),
        "metered": Sum(where=is_metered),
        "quantity": Sum("quantity", where=is_metered),
    }
    by = ["usage_month", "provider", "product", "meter", "unit"]
    rows = ledger.totals(
        Query([Days(months[0], period.last)], by, measures, {"reporting_cost": PRESENT})
    )

    spend: dict[str, dict[date, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    costs: dict[tuple[str, str | None, str, str], dict[date, Decimal]] = defaultdict(dict)
    weights = {}
    for row in rows:
        spend[row["provider"]][row["usage_month"]] += row["cost"]
        if row["metered"]:
            size, per = _QUOTED_PER.get(row["unit"], (1, row["unit"].removesuffix("s")))
            key = row["provider"], row["product"], row["meter"], per
            costs[key][row["usage_month"]] = size * row["metered"] / row["quantity"]
            weights[key] = row["usage_month"], row["metered"]
    # Each provider's dearest meter comes first, so that one large bill does not fill the list.
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    leaders = set({key[0]: key for key in reversed(ranked)}.values())
    chosen = sorted(ranked, key=lambda key: key not in leaders)[:TOP]
    spenders = {name: dict(by_month) for name, by_month in spend.items() if any(by_month.values())}
    return History(months, spenders, [UnitCost(*key, costs[key]) for key in chosen])
