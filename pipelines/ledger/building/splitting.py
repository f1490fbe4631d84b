"""Fills `shared_costs` and `allocation_weights`, of which the models make each customer's part.

Neither table has a row for each customer and product, which would be their product in size.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal, localcontext
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import pyarrow as pa

from ....sources.common import DATE, INTEGER, NUMBER, TEXT
from ....sources.files.amounts import EXACT
from ...warehouse import Reader, Session, Sql, all_of, any_of, equal
from ...warehouse.session import as_rows
from ...warehouse.statement import EVERY_ROW, union
from ..customer_tables import ALLOCATION_WEIGHTS, SHARED_COSTS
from ..partition import Partition
from ..render import Renderer, sql_file
from ..rules.allocations import (
    BY_COST,
    BY_SHARES,
    BY_USAGE,
    EVENLY,
    OWN_COST,
    Allocation,
    method_of,
)
from ..rules.matching import Matcher
from ..rules.rule import MATCHED
from ..storing import store
from .matches import key_values

_FINEST_UNIT, _MOST_UNITS = Decimal("1e-10"), 10**18
_COSTS = """
    select
        usage_date, provider, account, product, charge_type, '' as subject_name,
        rule_key(subject, $by_subject) as subject, rule_key(meter, $by_meter) as meter,
        rule_key(tag_key(), $by_tags) as tags,
        case when cost_basis = 'contract' and charge_type = 'purchase' then 1 else 0 end
            as is_monthly,
        as_amount(sum(reporting_cost)) as cost
    from daily_usage
    where customer is null and reporting_cost <> 0 and $where
    group by 1, 2, 3, 4, 5, 6, 7, 8, 9, 10
"""
_COST_COLUMNS = pa.schema(
    {"usage_date": DATE}
    | dict.fromkeys(("provider", "account", "product", "charge_type", "subject_name"), TEXT)
    | {"subject": TEXT, "meter": TEXT, "tags": TEXT, "is_monthly": INTEGER, "cost": NUMBER}
)
# Each gives rows of a date, a customer and a weight.
_MEASURES = {
    BY_USAGE: """
        select $date as usage_date, $split_by as split_by, customer, quantity as weight
        from daily_usage where provider = $provider and lower(meter) = $meter and $days
    """,
    OWN_COST: """
        select $date as usage_date, $split_by as split_by, customer, reporting_cost as weight
        from daily_usage where provider = $provider and charge_type = 'usage' and $days
    """,
    BY_COST: """
        select $date as usage_date, $split_by as split_by, customer, reporting_cost as weight
        from daily_usage where customer is not null and reporting_cost <> 0 and $days
    """,
    EVENLY: """
        select distinct $date as usage_date, $split_by as split_by, customer, as_amount(1) as weight
        from daily_usage where customer is not null and (quantity > 0 or cost > 0) and $days
    """,
    BY_SHARES: """
        select distinct $date as usage_date, split_by, customer, share as weight
        from allocation_rules where split_by in ($split_by)
    """,
}


class Cost(NamedTuple):
    """What one row of `shared_costs` is for. All but the product name its pool."""

    usage_date: date
    provider: str
    account: str
    charge_type: str | None
    is_monthly: int
    """A contract's fee is for all of its month, whichever day it is dated on."""
    split_by: str | None
    product: str | None


def matched_costs(
    session: Reader, tags: tuple[str, ...], *versions: Sequence[Allocation], where: Sql = EVERY_ROW
) -> Iterator[tuple[Cost, Decimal, tuple[Allocation | None, ...]]]:
    """Cost without a customer, with its rule in each version. It is split by the last."""
    keys = key_values([rule for rules in versions for rule in rules])
    matchers = [Matcher((replace(r, customer="") for r in rules), tags) for rules in versions]
    query = Renderer(values=keys, tags=tags).query(_COSTS, where=where)
    for batch in session.batches(query, _COST_COLUMNS):
        usage = pa.record_batch(
            {name: batch[name].fill_null("") for name in (*MATCHED, "tags")}
            | {"usage_date": batch["usage_date"]}
        )
        matches = ([rule for rule, _ in matcher.each(usage)] for matcher in matchers)
        winners: list[tuple[Any, ...]] = list(zip(*matches, strict=True))
        split_by = [rules[-1].split_by if rules[-1] else None for rules in winners]
        fields = (split_by if name == "split_by" else batch[name].tolist() for name in Cost._fields)
        yield from zip(map(Cost, *fields), batch["cost"].tolist(), winners, strict=True)


def days_split_otherwise(
    session: Reader, tags: tuple[str, ...], old: Sequence[Allocation], new: Sequence[Allocation]
) -> dict[str, set[date]]:
    """By provider."""
    days = defaultdict(set)
    for cost, _, (before, _) in matched_costs(session, tags, old, new):
        if cost.split_by != (before.split_by if before else None):
            days[cost.provider].add(cost.usage_date)
    return days


class Splitter:
    def __init__(self, session: Session, renderer: Renderer, rules: Sequence[Allocation]) -> None:
        self._session, self._renderer, self._rules = session, renderer, rules

    def split(self, month: Partition, stale: Sequence[Partition]) -> bool:
        """Days that are not `stale` keep their weights. Returns whether the month's are used."""
        costs = self._costs(month)
        days: dict[str, list[date]] = defaultdict(list)
        for split_by, day in sorted(
            {(c.split_by or "", c.usage_date) for c in costs if not c.is_monthly}
        ):
            if method_of(split_by) != BY_SHARES and any(run.has(day) for run in stale):
                days[split_by].append(day)
        by_day = [self._measure(how, Sql("usage_date"), _on(own)) for how, own in days.items()]
        self._weigh("day", by_day, all_of(month.rows(), any_of(*(run.rows() for run in stale))))

        weighed = self._weighed("day", month)
        daily = {c for c in costs if not c.is_monthly and (c.split_by, c.usage_date) in weighed}
        lacking = sorted({cost.split_by or "" for cost in costs.keys() - daily})
        fixed = [how for how in lacking if method_of(how) == BY_SHARES]
        by_month = [self._measure(h, month.first, month.rows()) for h in lacking if h not in fixed]
        if fixed:
            by_month.append(
                self._renderer.query(_MEASURES[BY_SHARES], date=month.first, split_by=fixed)
            )
        self._weigh("month", by_month, month.rows())

        monthly = self._weighed("month", month) if lacking else set()
        rows = []
        for _, pool in groupby(sorted(costs, key=_in_order), lambda cost: cost[:-1]):
            members = list(pool)
            first = members[0]
            if first in daily or (first.split_by, month.first) in monthly:  # or else unassigned
                measure = ("day", first.usage_date) if first in daily else ("month", month.first)
                rows += _stretches({cost: costs[cost] for cost in members}, *measure)
        store(self._session, SHARED_COSTS, as_rows(SHARED_COSTS, rows), month.rows())
        return len(fixed) < len(lacking)

    def _costs(self, month: Partition) -> dict[Cost, Decimal]:
        costs: dict[Cost, Decimal] = defaultdict(Decimal)
        tags = self._renderer.tags
        for cost, amount, _ in matched_costs(self._session, tags, self._rules, where=month.rows()):
            if cost.split_by:
                costs[cost] = EXACT.add(costs[cost], amount)
        return {cost: amount for cost, amount in costs.items() if amount}

    def _measure(self, split_by: str, dated: Sql | date, days: Sql) -> Sql:
        provider, _, meter = split_by.partition("/")
        values = {"split_by": split_by, "provider": provider, "meter": meter}
        return self._renderer.query(
            _MEASURES[OWN_COST if meter == OWN_COST else method_of(split_by)],
            date=dated,
            days=days,
            **values,
        )

    def _weigh(self, measured_by: str, measures: Collection[Sql], days: Sql) -> None:
        where = all_of(equal(measured_by=measured_by), days)
        if measures:
            weights, tables = sql_file("customers/weights.sql"), {"measured": union(measures)}
            query = self._renderer.query(weights, tables, measured_by=measured_by)
            self._session.overwrite(ALLOCATION_WEIGHTS, query, where)
        elif self._session.has_rows(ALLOCATION_WEIGHTS, where):
            self._session.delete(ALLOCATION_WEIGHTS, where)

    def _weighed(self, measured_by: str, month: Partition) -> set[tuple[str | None, date]]:
        query = "SELECT split_by, usage_date FROM $weights WHERE $where AND is_last"
        where = all_of(equal(measured_by=measured_by), month.rows())
        rows = self._session.rows(query, weights=ALLOCATION_WEIGHTS, where=where)
        return {(row["split_by"], row["usage_date"]) for row in rows}


def _on(days: Sequence[date]) -> Sql:
    template = "usage_date BETWEEN $first AND $last AND usage_date IN ($days)"
    return Sql(template, first=min(days), last=max(days), days=days)


def _in_order(cost: Cost) -> list[tuple[bool, str]]:
    return [(value is None, str(value)) for value in cost]


def _stretches(
    pool: Mapping[Cost, Decimal], measured_by: str, measured_from: date
) -> list[dict[str, Any]]:
    """Lays a pool's products end to end, in whole units that are few enough to multiply."""
    with localcontext(EXACT):
        ends, unit = [Decimal(0), *accumulate(pool.values())], _FINEST_UNIT
        while max(map(abs, ends)) >= _MOST_UNITS * unit:
            unit *= 10
        units = [round(end / unit) for end in ends]
        return [
            {
                **cost._asdict(),
                **{"method": method_of(cost.split_by or ""), "reporting_cost": amount},
                **{"measured_by": measured_by, "measured_from": measured_from},
                **{"units_before": before, "units_until": until, "unit": unit},
                "remainder": amount - (until - before) * unit,
            }
            for (cost, amount), before, until in zip(pool.items(), units, units[1:], strict=False)
        ]
