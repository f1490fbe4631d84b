"""Adds the rebuilt days up again on the destination itself, so that no engine is silently wrong.

`daily_usage` is compared with the raw tables, and every other model with it. The raw side shares
little with the models that could go wrong with them: it has queries of its own, no join to prices
or rates, and midnights that Python has worked out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from ....sources.common.core.times import now
from ....sources.files.amounts import EXACT
from ...warehouse import Reader, Sql, all_of
from ...warehouse.statement import aliased, columns, rows_in
from ..customer_tables import DAILY_REVENUE
from ..inputs.imported import DATE_MARGIN
from ..models import DAILY_USAGE, PROVIDER_MODELS, USAGE_RECORDS, Model
from ..partition import Partition
from ..storing import LedgerDiffers
from .queries import Queries

# Adding a view up costs as much as building it, so a view is compared on only so many rows.
MOST_RAW_ROWS_IN_VIEW = 2_000
MOST_DAILY_ROWS_IN_VIEW = 20_000
_LAST_PLACE = Decimal("1e-18")
_RAW_SUMS = """
    SELECT
        sum(cost) AS cost, sum(records) AS records, count(*) AS raw_rows,
        CASE WHEN $moment IS NULL THEN 1 ELSE 0 END AS unread_times
    FROM ($charges) AS charges
"""
_DAILY_SUMS = """
    SELECT
        usage_date, $sums, count(*) AS daily_rows,
        sum(CASE WHEN cost_basis IN ('reported', 'contract') THEN cost END) AS reported
    FROM $table WHERE $days GROUP BY usage_date
"""

Sums = Mapping[str, Decimal]


@dataclass(frozen=True)
class TieOut:
    session: Reader
    queries: Queries

    def check(self, days: Partition, rows_by_day: Mapping[date, int]) -> None:
        """Raises `LedgerDiffers`."""
        daily = self._daily_sums(days.whole_months())
        differences = list(self._against_raw(days, _added(daily, days)))
        differences += self._revenue_against_raw(days)
        for model in PROVIDER_MODELS:
            if model.tie_out:
                differences += self._against_daily(model, days, daily, rows_by_day)
        if differences:
            when = "all days" if days.is_all_time else f"{days.first} to {days.last}"
            raise LedgerDiffers(
                f"The ledger does not tie out for {when}: {'; '.join(differences)}."
            )

    def _daily_sums(self, days: Partition) -> dict[date, Sums]:
        names = sorted(
            {"record_count", *(name for model in PROVIDER_MODELS for name in model.tie_out)}
        )
        sums = [
            aliased(Sql("sum($column)", column=column), column.name) for column in columns(names)
        ]
        rows = self.session.rows(_DAILY_SUMS, sums=sums, table=DAILY_USAGE.table, days=days.rows())
        return {row.pop("usage_date"): _total([row]) for row in rows if row["usage_date"]}

    def _against_raw(self, days: Partition, daily: Sums) -> Iterator[str]:
        inputs = self.queries.inputs[days.provider]
        totals = filter(None, (source.raw_totals(days, self.queries.renderer) for source in inputs))
        raw = _total(self.session.rows(_RAW_SUMS, charges=own, moment=now())[0] for own in totals)
        if raw["unread_times"]:  # then no row is within any bounds, on either side
            yield "the engine cannot read times as they are written"
        # The raw side is rounded at the 18th decimal, as the ledger may be too.
        slack = _LAST_PLACE * (raw["raw_rows"] + daily["record_count"])
        if EXACT.subtract(raw["cost"], daily["reported"]).copy_abs() > slack:
            costs = _plain(raw["cost"]), _plain(daily["reported"])
            yield "the raw tables' costs add up to {}, and those in daily_usage to {}".format(
                *costs
            )
        extra = daily["record_count"] - raw["records"]
        if extra < 0 or (extra and all(source.has_one_line_per_record for source in inputs)):
            counts = raw["records"], daily["record_count"]
            yield "the raw tables have {} records, and daily_usage {}".format(*counts)

    def _revenue_against_raw(self, days: Partition) -> Iterator[str]:
        query = "SELECT sum(revenue) AS revenue FROM ($rows) AS sales"
        for source in (s for s in self.queries.inputs[days.provider] if s.may_have_revenue):
            sides = (
                source.raw_totals(days, self.queries.renderer),
                rows_in(DAILY_REVENUE, days.rows()),
            )
            raw, built = (_total(self.session.rows(query, rows=rows))["revenue"] for rows in sides)
            if raw != built:
                yield f"the raw revenue is {_plain(raw)}, and that in daily_revenue {_plain(built)}"

    def _against_daily(
        self,
        model: Model,
        days: Partition,
        daily: Mapping[date, Sums],
        rows_by_day: Mapping[date, int],
    ) -> Iterator[str]:
        days = days.whole_months() if model.is_monthly else days
        sizes, most = Counter[date](), MOST_DAILY_ROWS_IN_VIEW
        if model is USAGE_RECORDS or USAGE_RECORDS in model.inputs:
            counts, most = rows_by_day, MOST_RAW_ROWS_IN_VIEW
        else:
            counts = {day: int(sums["daily_rows"]) for day, sums in daily.items() if days.has(day)}
        for day, count in counts.items():
            sizes[day.replace(day=1) if model.is_monthly else day] += count
        is_table = model.name in self.session.table_names
        if not (compared := days if is_table else _affordable(days, sizes, most)):
            return
        compared = compared.whole_months() if model.is_monthly else compared
        where = compared.rows(model.dated_by)
        if model.table.time:
            where = all_of(where, compared.timed(model.table.time, DATE_MARGIN))
        sums = [
            aliased(self.queries.renderer.query(sql), name) for name, sql in model.tie_out.items()
        ]
        query = Sql(
            "SELECT $sums FROM $model WHERE $where", sums=sums, model=model.table, where=where
        )
        found, expected = _total(self.session.rows(query)), _added(daily, compared)
        for name in model.tie_out:
            if found[name] != expected[name]:
                figures = f"{_plain(found[name])} in {model.name}, and {_plain(expected[name])}"
                yield f"the sum of {name} is {figures} in daily_usage"


def _affordable(days: Partition, sizes: Mapping[date, int], most: int) -> Partition | None:
    """The latest days that have no more than `most` rows. If even the last has more, it is the
    smallest day, and only after all history was built.
    """
    if sum(sizes.values()) <= most:
        return days
    latest, rows = sorted(sizes, reverse=True), 0
    if fitting := [day for day in latest if (rows := rows + sizes[day]) <= most]:
        return days._replace(first=fitting[-1], last=fitting[0])
    smallest = min(latest, key=sizes.__getitem__)
    return days._replace(first=smallest, last=smallest) if days.is_all_time else None


def _added(daily: Mapping[date, Sums], days: Partition) -> Sums:
    return _total(sums for day, sums in daily.items() if days.has(day))


def _total(rows: Iterable[Mapping[str, Any]]) -> Sums:
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        for name, value in row.items():
            sums[name] = EXACT.add(sums[name], Decimal(value or 0))
    return sums


def _plain(number: Decimal) -> str:
    return f"{number.normalize(EXACT):f}"
