"""The last stage of a build: splits shared cost, builds what spans providers, and ties that out."""

import logging
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from ....sources.common import Span, Spans
from ....sources.common.core.times import DAY, END_OF_TIME, midnight
from ...state.closes import CLOSE_TABLES, MONTH_CLOSES, OPEN_ADJUSTMENTS, closed_months
from ...warehouse import Column, Session, Sql, all_of, any_of, equal
from ...warehouse.statement import columns, rows_in, union
from ..customer_tables import (
    ALLOCATION_WEIGHTS,
    CLOSED_BOOKINGS,
    CUSTOMER_DAYS,
    CUSTOMER_TABLES,
    SHARED_COSTS,
)
from ..models import CUSTOMER_COSTS, DAILY_USAGE, MODELS, Model
from ..money import written
from ..partition import Partition, for_all_providers, partitions
from ..periods import month_of
from ..render import sql_file
from ..rules.allocations import Allocation
from ..storing import LedgerDiffers
from .builder import Builder
from .queries import Queries
from .splitting import Splitter
from .tie_out import MOST_DAILY_ROWS_IN_VIEW

log = logging.getLogger("usagehouse")

_UTC = ZoneInfo("UTC")
_KEYS = ("provider", "account", "product")
_MOST_PAIRS_IN_VIEW = 1_000_000
_ADJUSTED = """
    SELECT usage_month, sum(reporting_cost) AS cost, sum(abs(reporting_cost)) AS moved
    FROM $table GROUP BY usage_month
"""
_DIFFERENCE = """
    SELECT $keys, sum(amount) AS amount FROM (
        SELECT $keys, $own AS amount FROM ($rows) AS model GROUP BY $keys
        UNION ALL
        SELECT $keys, -sum($column) AS amount FROM ($daily) AS daily GROUP BY $keys
    ) AS both_sides
    GROUP BY $keys HAVING sum(amount) <> 0 LIMIT 1
"""


class AcrossProviders:
    def __init__(
        self, session: Session, queries: Queries, builder: Builder, rules: Sequence[Allocation]
    ) -> None:
        self._session, self._queries, self._builder = session, queries, builder
        self._splitter = Splitter(session, queries.renderer, rules)

    def rebuild(self, days: Spans) -> None:
        """Raises `LedgerDiffers`."""
        session, stale = self._session, partitions("", days, _UTC)
        # Until there are rules, revenue or closes, the views of customers only regroup daily_usage.
        is_idle = session.has_views and not any(map(session.has, (*CUSTOMER_TABLES, MONTH_CLOSES)))
        models = [m for m in MODELS if m.spans_providers and not (m.shares_cost and is_idle)]
        if session.has(SHARED_COSTS):
            for month in self._months_with_shared_cost(stale):
                own = [run for run in stale if run.first <= month.last and run.last >= month.first]
                first, last = max(own[0].first, month.first), min(own[-1].last, month.last)
                is_whole = self._splitter.split(month, own)
                self._tie_out_parts(month if is_whole else month._replace(first=first, last=last))
        for months in _whole_months(stale):
            if session.has(*CLOSE_TABLES):
                self._adjust(months)
            self._builder.rebuild_across_providers(months)
            for model in models:
                self._tie_out(model, months)

    def _months_with_shared_cost(self, stale: Sequence[Partition]) -> Iterator[Partition]:
        """Or that had some."""
        when, firsts = any_of(*(run.whole_months().rows() for run in stale)), set()
        for table in (DAILY_USAGE.table, SHARED_COSTS, ALLOCATION_WEIGHTS):
            only = {DAILY_USAGE.table: "customer IS NULL", ALLOCATION_WEIGHTS: "is_last"}
            rows = rows_in(table, all_of(when, Sql(only.get(table, "1 = 1"))))
            query = "SELECT DISTINCT usage_date FROM ($rows) AS days"
            firsts |= {r["usage_date"].replace(day=1) for r in self._session.rows(query, rows=rows)}
        return (for_all_providers(month_of(first)) for first in sorted(firsts))

    def _adjust(self, months: Partition) -> None:
        session, queries, everywhere = self._session, self._queries, months.rows("usage_month")
        closed = closed_months(session)
        if not (firsts := [first for first in closed if months.has(first)]):
            if session.has_rows(OPEN_ADJUSTMENTS, everywhere):
                session.delete(OPEN_ADJUSTMENTS, everywhere)
            return
        months = months._replace(first=min(firsts), last=max(firsts)).whole_months()
        tables = queries.customer_inputs(months)
        tables[CUSTOMER_COSTS.name] = queries.model(CUSTOMER_COSTS, months, [DAILY_USAGE])
        query = queries.renderer.query(
            sql_file("customers/adjustments.sql"),
            tables,
            first_open=month_of(max(closed)).last + DAY,
        )
        before = session.rows(_ADJUSTED, table=OPEN_ADJUSTMENTS)
        session.overwrite(OPEN_ADJUSTMENTS, query, everywhere)
        for row in session.rows(_ADJUSTED, table=OPEN_ADJUSTMENTS):
            if row not in before:
                off = written(row["cost"], closed[row["usage_month"]].currency)
                log.warning(
                    f"{row['usage_month']:%B %Y} is closed, and has changed. Its spend is now "
                    f"{'+' * (row['cost'] >= 0)}{off} from the books. `usagehouse alerts` says how."
                )
        keys = ["usage_month", *_KEYS]
        template = "SELECT $keys, reporting_cost FROM ($rows) AS booked"
        parts = (tables[name] for name in (CLOSED_BOOKINGS, OPEN_ADJUSTMENTS.name))
        rows = union(Sql(template, keys=columns(keys), rows=part) for part in parts)
        own = Sql("sum(reporting_cost)")
        self._compare("the closed months", rows, keys, own, "reporting_cost", months.rows())

    def _tie_out_parts(self, days: Partition) -> None:
        rows = self._queries.customer_inputs(days)[CUSTOMER_DAYS]
        keys, own = ["usage_date", "provider", "account"], Sql("sum(reporting_cost)")
        self._compare("the customers' parts", rows, keys, own, "reporting_cost", days.rows())

    def _tie_out(self, model: Model, months: Partition) -> None:
        where = months.rows(model.dated_by)
        daily_where = months.rows()
        if model.name not in self._session.table_names and not self._is_small(months):
            if not (sample := self._one_product(model, months)):
                return
            where = daily_where = sample
        keys = [model.dated_by, *(key for key in _KEYS if key in model.table.columns)]
        for column, aggregate in model.tie_out.items():
            own = self._queries.renderer.query(aggregate)
            self._compare(model.name, rows_in(model.table, where), keys, own, column, daily_where)

    def _is_small(self, months: Partition) -> bool:
        """Adding a view up costs as much as building it."""
        tables = DAILY_USAGE.table, SHARED_COSTS, ALLOCATION_WEIGHTS
        days, costs, weights = (self._session.count(table, months.rows()) for table in tables)
        return days <= MOST_DAILY_ROWS_IN_VIEW and costs * weights <= _MOST_PAIRS_IN_VIEW

    def _one_product(self, model: Model, months: Partition) -> Sql | None:
        """The dearest that was shared on the last day."""
        if not {"usage_date", *_KEYS} <= model.table.columns.keys():
            return None
        query = (
            "SELECT usage_date, $keys FROM $costs WHERE $when AND product IS NOT NULL "
            "ORDER BY usage_date DESC, reporting_cost DESC LIMIT 1"
        )
        values = {"keys": columns(_KEYS), "costs": SHARED_COSTS, "when": months.rows()}
        rows = self._session.rows(query, **values) if self._session.has(SHARED_COSTS) else []
        return equal(**rows[0]) if rows else None

    def _compare(
        self, name: str, rows: Sql, keys: Sequence[str], own: Sql, column: str, where: Sql
    ) -> None:
        daily = self._queries.renderer.query(
            "select *, month_of(usage_date) as usage_month from daily_usage where $where",
            where=where,
        )
        values = {"keys": columns(keys), "own": own, "column": Column(column)}
        for row in self._session.rows(_DIFFERENCE, rows=rows, daily=daily, **values):
            amount, place = row.pop("amount"), ", ".join(map(str, row.values()))
            raise LedgerDiffers(
                f"The ledger does not tie out for {place}: the sum of {column} in {name} is "
                f"{amount.normalize():+f} from that in daily_usage."
            )


def _whole_months(stale: Sequence[Partition]) -> list[Partition]:
    months = (run.whole_months() for run in stale)
    spans = (Span(midnight(m.first), min(midnight(m.last) + DAY, END_OF_TIME)) for m in months)
    return partitions("", Spans(spans), _UTC)
