"""Runs the models in the warehouse."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import date
from functools import cache

from ....sources.common.core.times import DAY
from ...warehouse import Session, equal
from ..customer_tables import DAILY_REVENUE
from ..models import DAILY_USAGE, MODELS, USAGE_RECORDS, Model
from ..partition import Partition
from ..render import sql_file
from ..rules.matching import Matcher
from . import partitioner
from .matches import KEYS, KEYS_QUERY, save_matches
from .partitioner import Partitioner
from .queries import Queries


class Builder:
    def __init__(self, session: Session, queries: Queries) -> None:
        self._session, self._queries = session, queries
        self._stored = [model for model in MODELS if model.is_table or not session.has_views]
        self._own = [model for model in self._stored if not model.spans_providers]
        self._by_day = [model for model in self._own if not model.is_monthly]
        self._matcher = cache(lambda: Matcher(queries.rules or (), queries.renderer.tags))

    @property
    def most_raw_rows(self) -> int:
        # Delta holds a file for each month that it writes, and rewrites a file to replace a day.
        return 50_000 if USAGE_RECORDS in self._stored else 250_000

    def define(self) -> None:
        for model in MODELS:
            table = self._queries.table(model)
            view = None if model in self._stored else self._queries.view(model)
            comments = {name: model.comments.get(name, "A tag.") for name in table.columns}
            self._session.define(table, model.description, comments, view)

    def has_days_of(self, provider: str) -> bool:
        tables = *(model.table for model in self._own), DAILY_REVENUE
        return any(self._session.has_rows(table, equal(provider=provider)) for table in tables)

    def rebuild(self, stale: Partition, rows_by_day: Mapping[date, int]) -> None:
        partitions = Partitioner(stale, rows_by_day, self.most_raw_rows)
        if partitions.is_single:
            self._rebuild(self._session, stale)
        else:
            self._rebuild_side_by_side(partitions)
        self._rebuild_revenue(stale)
        if monthly := [model for model in self._own if model.is_monthly]:
            for months in self._months(stale.whole_months(), rows_by_day):
                for model in monthly:
                    self._overwrite(self._session, model, months)

    def rebuild_across_providers(self, months: Partition) -> None:
        for model in (model for model in self._stored if model.spans_providers):
            self._overwrite(self._session, model, months)

    def _rebuild_revenue(self, days: Partition) -> None:
        may_have = any(source.may_have_revenue for source in self._queries.inputs[days.provider])
        if may_have or self._session.has_rows(DAILY_REVENUE, days.rows()):
            query = self._queries.of_lines(sql_file("customers/revenue.sql"), days)
            self._session.overwrite(DAILY_REVENUE, query, days.rows())

    def _rebuild_side_by_side(self, partitions: Partitioner) -> None:
        def work(session: Session) -> None:
            for days in partitions:
                self._rebuild(session, days)
                partitions.built(days, session.count(DAILY_USAGE.table, days.rows()))

        with (
            self._session.parallel_writers() as sessions,
            ThreadPoolExecutor(len(sessions)) as pool,
        ):
            try:
                for worker in as_completed([pool.submit(work, session) for session in sessions]):
                    worker.result()
            finally:
                partitions.abandon()  # after an error or Ctrl-C, the other threads stop too

    def _rebuild(self, session: Session, days: Partition) -> None:
        if self._queries.rules is not None:
            keys = session.batches(self._queries.of_lines(KEYS_QUERY, days), KEYS)
            save_matches(session, self._matcher(), days, keys)
        for model in self._by_day:
            self._overwrite(session, model, days)

    def _overwrite(self, session: Session, model: Model, days: Partition) -> None:
        query = self._queries.model(model, days, self._stored)
        session.overwrite(self._queries.table(model), query, days.rows(model.dated_by))

    def _months(self, whole: Partition, days: Iterable[date]) -> Iterator[Partition]:
        """With many subjects, a year's months would not fit in memory together."""
        if self._session.count(DAILY_USAGE.table) > partitioner.ROWS_PER_PARTITION:
            for start in sorted({day.replace(day=1) for day in days})[1:]:
                yield whole._replace(last=start - DAY)
                whole = whole._replace(first=start)
        yield whole
