"""Runs the models where there are no views, as in a lake: all three are tables."""

from collections.abc import Callable, Mapping
from datetime import date

from ...sources.common import Table
from ...sources.common.core.times import DAY
from ..warehouse import Session
from ..warehouse.dialect import Dialect
from ..warehouse.session import ViewlessSession
from . import partitions, render
from .builder import IN_PARTITION, Builder
from .large_costs import with_large_costs
from .partitions import Partition
from .tables import DAILY_USAGE, MODELS, MONTHLY_SPEND, USAGE_RECORDS


class MaterializedBuilder(Builder):
    _session: ViewlessSession
    # Delta holds a file for each month that it is writing, and rewrites a file to replace a day.
    _most_raw_rows = 50_000

    def define(self) -> None:
        for model in MODELS:
            comments = render.column_descriptions(model)
            typed = with_large_costs(model) if self.has_large_costs else model
            self._session.create_model(typed, render.description(model.name), comments)

    def rebuild(self, stale: Partition, rows_by_day: Mapping[date, int]) -> None:
        super().rebuild(stale, rows_by_day)
        month = stale.first.replace(day=1)
        # With many subjects, a year's months would not fit in memory together.
        is_large = self._session.count(DAILY_USAGE.name) > partitions.ROWS_PER_PARTITION
        used = {day.replace(day=1) for day in rows_by_day if stale.first <= day <= stale.last}
        for start in sorted(used)[1:] if is_large else ():
            self._rebuild_months(Partition(stale.provider, month, start - DAY))
            month = start
        last = (stale.last.replace(day=28) + 4 * DAY).replace(day=1) - DAY
        self._rebuild_months(Partition(stale.provider, month, last))

    def _rebuild(self, session: Session, partition: Partition) -> None:
        self._match_customers(session, partition)
        fresh = self._fresh_records(partition)
        self._replace(USAGE_RECORDS, "SELECT * FROM usage_records", partition, fresh)
        rebuilt = {"usage_records": f"SELECT * FROM usage_records WHERE {IN_PARTITION}"}
        self._replace(DAILY_USAGE, render.source(DAILY_USAGE.name), partition, rebuilt)

    def _rebuild_months(self, months: Partition) -> None:
        days = {"daily_usage": f"SELECT * FROM daily_usage WHERE {IN_PARTITION}"}
        self._replace(MONTHLY_SPEND, render.source(MONTHLY_SPEND.name), months, days)

    def _replace(
        self, model: Table, query: str, partition: Partition, inputs: dict[str, str]
    ) -> None:
        dated_by = "usage_month" if model is MONTHLY_SPEND else "usage_date"
        where = self._filled(IN_PARTITION.replace("usage_date", dated_by), partition)

        def rendered(dialect: Dialect, qualify: Callable[[str], str]) -> str:
            renderer = render.Renderer(dialect, self._variables, qualify, self._inputs)
            return self._filled(renderer.query(query, **inputs), partition)

        self._session.overwrite(model, where, rendered)
