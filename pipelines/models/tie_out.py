"""Adds the rebuilt days up again on the destination itself, so that no engine is silently wrong.

The raw side shares nothing with the models that could go wrong with them: it has queries of its
own, no left join to prices or rates, and midnights that Python has worked out.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from ...sources.common import Table
from ...sources.common.core.times import DAY, END_OF_TIME, EPOCH
from ...sources.files.amounts import EXACT, total
from ...sources.files.charges import IMPORTED_ROWS
from ..warehouse import Session
from ..warehouse.errors import WarehouseError
from . import imported, render
from .inputs import Input
from .partitions import Partition, zone_of
from .tables import DAILY_USAGE, MONTHLY_SPEND, USAGE_RECORDS

# Adding a view up costs as much as building it, so a view is compared on only so many rows.
MOST_RAW_ROWS_IN_VIEW = 2_000
MOST_DAILY_ROWS_IN_VIEW = 20_000
_LAST_PLACE = Decimal("1e-18")
_COSTS = "sum(cost) AS cost, sum(reporting_cost) AS reporting_cost"

Sums = dict[str, Decimal]


class LedgerDiffers(WarehouseError):
    pass


def require_stored(session: Session, table: Table, written: int, where: str = "1 = 1") -> None:
    """For the ledger's inputs, whose loss would change no sum of the raw costs."""
    [found] = session.rows(f"SELECT count(*) AS n FROM {session.name(table.name)} WHERE {where}")
    if found["n"] != written:
        raise LedgerDiffers(
            f"The ledger does not tie out: {written:,} rows were written to {table.name}, and it "
            f"has {found['n']:,}."
        )


@dataclass(frozen=True)
class TieOut:
    session: Session
    renderer: render.Renderer
    zone: ZoneInfo
    on_raw_total: Callable[[Decimal], None]
    """Told first, since a sum that is too large wraps around in some engines."""

    def check(self, days: Partition, source: Input, rows_by_day: Mapping[date, int]) -> None:
        """Raises `LedgerDiffers`."""
        raw = self._raw_sums(days, source)
        self.on_raw_total(raw["cost"])
        months = days._replace(first=days.first.replace(day=1), last=_month_end(days.last))
        daily = self._daily_sums(months)
        rebuilt = _added(daily, days)
        differences = [
            *_against_raw(raw, rebuilt, source),
            *self._against_records(days, daily, rows_by_day),
            *self._against_months(days, daily),
        ]
        if differences:
            when = "all days" if _is_all_time(days) else f"{days.first} to {days.last}"
            raise LedgerDiffers(
                f"The ledger does not tie out for {when}: {'; '.join(differences)}."
            )

    def _raw_sums(self, days: Partition, source: Input) -> Sums:
        queries = [self._of_imports(days)] if source.is_imported else []
        if source.api and (own := render.raw_totals(days.provider)):
            during = self._during("recorded_at", days, zone_of(days.provider, self.zone))
            queries.append(f"FROM ({self.renderer.query(own)}) AS charges WHERE {during}")
        sums = "sum(cost) AS cost, sum(records) AS records, count(*) AS raw_rows"
        rows = [row for query in queries for row in self.session.rows(f"SELECT {sums} {query}")]
        return {n: total(_number(row[n]) for row in rows) for n in ("cost", "records", "raw_rows")}

    def _of_imports(self, days: Partition) -> str:
        session = self.session
        conditions = [
            session.match({"provider": days.provider}),
            imported.is_current(imported.import_parts(session)),
            imported.is_beside_apis(session),
            f"(({self._dated('ledger_date', days)} AND ledger_date IS NOT NULL) OR "
            f"(ledger_date IS NULL AND {self._during('ledger_recorded_at', days, self.zone)}))",
        ]
        cost = "CASE WHEN ledger_cost_basis IS NULL THEN ledger_cost END"
        rows = f"{session.name(IMPORTED_ROWS.name)} WHERE {' AND '.join(conditions)}"
        return f"FROM (SELECT {cost} AS cost, 1 AS records FROM {rows}) AS charges"

    def _daily_sums(self, days: Partition) -> dict[date, Sums]:
        rows = self.session.rows(
            f"SELECT usage_date, {_COSTS}, sum(record_count) AS records, count(*) AS daily_rows, "
            "sum(CASE WHEN cost_basis = 'reported' THEN cost END) AS reported "
            f"FROM {self._rows_of(DAILY_USAGE.name, days)} GROUP BY usage_date"
        )
        return {row.pop("usage_date"): _numbers(row) for row in rows}

    def _against_records(
        self, days: Partition, daily: Mapping[date, Sums], rows_by_day: Mapping[date, int]
    ) -> Iterator[str]:
        sizes = {day: n for day, n in rows_by_day.items() if days.first <= day <= days.last}
        if compared := self._affordable(USAGE_RECORDS.name, days, sizes, MOST_RAW_ROWS_IN_VIEW):
            wider = compared._replace(first=compared.first - 2 * DAY, last=compared.last + 2 * DAY)
            [found] = self.session.rows(
                f"SELECT {_COSTS}, count(*) AS records "
                f"FROM {self._rows_of(USAGE_RECORDS.name, compared)} "
                f"AND {self._during('recorded_at', wider, self.zone)}"
            )
            yield from _differences(USAGE_RECORDS.name, _numbers(found), _added(daily, compared))

    def _against_months(self, days: Partition, daily: Mapping[date, Sums]) -> Iterator[str]:
        sizes: dict[date, int] = {}
        for day, sums in daily.items():
            sizes[day.replace(day=1)] = sizes.get(day.replace(day=1), 0) + int(sums["daily_rows"])
        months = days._replace(first=days.first.replace(day=1))
        if compared := self._affordable(MONTHLY_SPEND.name, months, sizes, MOST_DAILY_ROWS_IN_VIEW):
            [found] = self.session.rows(
                f"SELECT {_COSTS}, sum(record_count) AS records "
                f"FROM {self._rows_of(MONTHLY_SPEND.name, compared, 'usage_month')}"
            )
            expected = _added(daily, compared._replace(last=_month_end(compared.last)))
            yield from _differences(MONTHLY_SPEND.name, _numbers(found), expected)

    def _affordable(
        self, model: str, days: Partition, sizes: Mapping[date, int], most: int
    ) -> Partition | None:
        """Of a view, the latest days that have no more than `most` rows. If even the last has more,
        it is the smallest day, and only after all history was built.
        """
        if model in self.session.table_names or sum(sizes.values()) <= most:
            return days
        latest, rows = sorted(sizes, reverse=True), 0
        if fitting := [day for day in latest if (rows := rows + sizes[day]) <= most]:
            return days._replace(first=fitting[-1], last=fitting[0])
        smallest = min(latest, key=sizes.__getitem__)
        return days._replace(first=smallest, last=smallest) if _is_all_time(days) else None

    def _rows_of(self, model: str, days: Partition, column: str = "usage_date") -> str:
        provider = self.session.match({"provider": days.provider})
        return f"{self.session.name(model)} WHERE {provider} AND {self._dated(column, days)}"

    def _dated(self, column: str, days: Partition) -> str:
        first, last = map(self.session.dialect.literal, (days.first, days.last))
        return "1 = 1" if _is_all_time(days) else f"{column} BETWEEN {first} AND {last}"

    def _during(self, column: str, days: Partition, zone: ZoneInfo) -> str:
        """If the engine cannot read the bounds, every row counts, and so the sums differ."""
        if _is_all_time(days):
            return "1 = 1"
        midnights = (datetime.combine(day, time(), zone) for day in (days.first, days.last + DAY))
        start, end = map(self.session.dialect.literal, midnights)
        return f"({column} >= {start} AND {column} < {end} OR {start} IS NULL)"


def _against_raw(raw: Sums, daily: Sums, source: Input) -> Iterator[str]:
    # The raw side is rounded at the 18th decimal, as the ledger may be too.
    slack = _LAST_PLACE * (raw["raw_rows"] + daily["records"])
    if EXACT.subtract(raw["cost"], daily["reported"]).copy_abs() > slack:
        costs = _plain(raw["cost"]), _plain(daily["reported"])
        yield "the raw tables' costs add up to {}, and those in daily_usage to {}".format(*costs)
    if daily["records"] < raw["records"] or (not source.api and daily["records"] > raw["records"]):
        yield f"the raw tables have {raw['records']} records, and daily_usage {daily['records']}"


def _differences(model: str, found: Sums, daily: Sums) -> Iterator[str]:
    for name in (name for name in found if found[name] != daily[name]):
        sums = f"{_plain(found[name])} in {model}, and {_plain(daily[name])} in daily_usage"
        yield f"the sum of {name} is {sums}"


def _added(daily: Mapping[date, Sums], days: Partition) -> Sums:
    chosen = [s for day, s in daily.items() if _is_all_time(days) or days.first <= day <= days.last]
    names = ("cost", "reporting_cost", "records", "reported")
    return {name: total(sums[name] for sums in chosen) for name in names}


def _is_all_time(days: Partition) -> bool:
    return days.first <= EPOCH.date() and days.last >= END_OF_TIME.date() - DAY


def _month_end(day: date) -> date:
    return (day.replace(day=28) + 4 * DAY).replace(day=1) - DAY


def _numbers(row: Mapping[str, Any]) -> Sums:
    return {name: _number(value) for name, value in row.items()}


def _number(value: Any) -> Decimal:
    return Decimal(value or 0)


def _plain(number: Decimal) -> str:
    return f"{number.normalize(EXACT):f}"
