"""What each customer earned in a period, less what it cost."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ...sources.files.amounts import total
from ...sources.files.companies import company_key
from ..ledger.customer_tables import CUSTOMER_DAYS, DAILY_REVENUE
from ..ledger.models import DAILY_USAGE
from ..ledger.periods import Days
from ..warehouse import all_of
from .formatting import money, round_half_up
from .ledger_reader import LedgerReader
from .query import Excess, Measure, Query, Sum, matching, within

_MOST_NAMED = 5


@dataclass(frozen=True)
class Margin:
    customer: str | None
    """None for the cost and the revenue that no customer has, and in a total."""
    revenue: Decimal | None
    """None if some of it has no exchange rate. The margin is then unknown too."""
    direct_cost: Decimal
    shared_cost: Decimal
    margin: Decimal | None
    share: Decimal | None
    """The margin's share of the revenue, if there is any."""
    unknown_records: int = 0
    """Its own that are unpriced or unconverted. The margin lacks their cost."""


@dataclass(frozen=True)
class Margins:
    rows: list[Margin]
    """The greatest loss comes first."""
    count: int
    """Of `rows`, and of those that are only in the total."""
    total: Margin


def margins(ledger: LedgerReader, period: Days, most: int) -> Margins | None:
    """None if the period has no revenue, since every customer would seem to lose money."""
    if not ledger.session.has_rows(DAILY_REVENUE, within(period)):
        return None
    return all_margins(ledger, period, most)


def all_margins(ledger: LedgerReader, period: Days, most: int) -> Margins:
    cost, revenue = Sum(days=period), Sum("revenue", period)
    measures: dict[str, Measure] = {
        **{"loss": Excess(cost, revenue), "cost": cost, "revenue": revenue},
        "direct_cost": Sum(days=period, where={"origin": "direct"}),
        "unconverted": Sum("unconverted", period),
    }
    rows = ledger.totals(
        Query([period], ["customer"], measures, {}, list(measures), most, of=CUSTOMER_DAYS)
    )
    count = rows[0]["all_groups"] if rows else 0
    whole = {name: total(row[f"all_{name}"] for row in rows[:1]) for name in measures}
    shown = [row for row in rows if row["customer"] or any(row[name] for name in measures)]
    unknown = _unknown_records(ledger, period)
    own = [replace(m, unknown_records=unknown.get(m.customer, 0)) for m in map(_margin, shown)]
    together = replace(_margin(whole), unknown_records=sum(unknown.values()))
    return Margins(own, count - len(rows) + len(shown), together)


def _unknown_records(ledger: LedgerReader, period: Days) -> dict[str | None, int]:
    query = Query([period], ["customer"], {"n": Sum("record_count")}, {"reporting_cost": None})
    return {row["customer"]: int(row["n"]) for row in ledger.totals(query)}


def revenue_caveats(ledger: LedgerReader, period: Days) -> Iterator[str]:
    session = ledger.session
    if not ledger.scope.keys() <= {"customer"} or not session.has_rows(DAILY_REVENUE):
        return
    if not session.has_rows(DAILY_REVENUE, within(period)):
        yield "No revenue is dated in this period, so no margins are shown."
    elif names := list(filter(None, _unknown_records(ledger, period))):
        more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        yield f"Margins lack the unknown cost of {', '.join(names[:_MOST_NAMED])}{more}."
    yield from _spelt_in_two_ways(ledger, period)
    for row in session.rows(
        "SELECT currency, sum(revenue) AS revenue FROM $sales "
        "WHERE $when AND reporting_revenue IS NULL GROUP BY currency ORDER BY currency",
        sales=DAILY_REVENUE,
        when=all_of(within(period), matching(ledger.scope)),
    ):
        yield (
            f"Revenue of {money(row['revenue'], row['currency'])} has no exchange rate, so some "
            "margins are unknown. Give one under [usagehouse.units_per_usd]."
        )


def _spelt_in_two_ways(ledger: LedgerReader, period: Days) -> Iterator[str]:
    """Sales and usage come from different systems. One spelling would get all of the cost."""
    query = "SELECT DISTINCT customer FROM $table WHERE $when AND customer IS NOT NULL"
    earning, using = (
        {row["customer"] for row in ledger.session.rows(query, table=table, when=within(period))}
        for table in (DAILY_REVENUE, DAILY_USAGE.table)
    )
    spellings = defaultdict(list)
    for name in sorted(using):
        spellings[_letters(name)].append(name)
    alike = ((name, spellings[_letters(name)]) for name in sorted(earning))
    twins = [(name, others) for name, found in alike if (others := sorted({*found} - earning))]
    for paying, others in twins[:_MOST_NAMED]:
        names = " and ".join(f"'{name}'" for name in others[:_MOST_NAMED])
        yield f"'{paying}' has the revenue, and {names} only usage. Are they one customer?"


def _letters(name: str) -> str:
    return company_key(unicodedata.normalize("NFKC", name)) or name


def _margin(row: Mapping[str, Any]) -> Margin:
    cost, direct, revenue = row["cost"], row["direct_cost"], row["revenue"]
    shared = total([cost, direct.copy_negate()])
    if row["unconverted"]:
        return Margin(row.get("customer"), None, direct, shared, None, None)
    margin = total([revenue, cost.copy_negate()])
    share = round_half_up(margin / revenue, 6) if revenue > 0 else None
    return Margin(row.get("customer"), revenue, direct, shared, margin, share)
