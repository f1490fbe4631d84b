"""Runs the models in a SQL warehouse."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from dlt.common.schema.typing import TTableSchemaColumns

from ...sources.common.core.times import DAY, iso
from ...sources.common.records.tables import untyped_measures
from ...sources.registry import PROVIDERS
from ..warehouse import Session
from . import render
from .partitions import Partition, Partitioner, zone_of
from .staleness import has_tables
from .tables import DAILY_USAGE, MODELS, USAGE_RECORDS

IN_PARTITION = (
    "provider = '<provider>' AND usage_date >= DATE '<first>' AND usage_date <= DATE '<last>'"
)

# Midnight may occur twice, or not at all.
_ZONE_MARGIN = timedelta(hours=2)
_USAGE_TABLES = {t.name: t for provider in PROVIDERS.values() for t in provider.usage_tables}


class Builder:
    _most_raw_rows = 250_000

    def __init__(self, session: Session, timezone: str, reporting_currency: str) -> None:
        self._session = session
        self._zone = ZoneInfo(timezone)
        self._variables = {"timezone": timezone, "reporting_currency": reporting_currency}
        self._stored = session.columns(tuple(_USAGE_TABLES))
        present = (name for name, provider in PROVIDERS.items() if has_tables(session, provider))
        self._inputs = _with_typed_measures(self._stored)
        self._inputs["provider_lines"] = render.lines_of(present)
        self._renderer = render.Renderer(
            session.dialect, self._variables, session.name, self._inputs
        )

    def define(self) -> None:
        """Replaced, never dropped, so that users' views on top of these survive."""
        session, comments = self._session, []
        renderer = render.Renderer(
            session.dialect, self._variables, session.name_in_views, self._inputs
        )
        for model in MODELS:
            name, kind = session.name(model.name), "TABLE" if model is DAILY_USAGE else "VIEW"
            if kind == "VIEW":
                query = renderer.model(model.name)
                session.sql.execute_sql(f"CREATE OR REPLACE VIEW {name} AS {query}")
            described = {f"{kind} {name}": render.description(model.name)}
            for column, text in render.column_descriptions(model).items():
                described[f"COLUMN {name}.{session.column(column)}"] = text
            comments += [
                f"COMMENT ON {what} IS {session.dialect.literal(text)}"
                for what, text in described.items()
            ]
        if session.dialect.has_comments:
            session.execute_in_transaction(comments)

    def rebuild(self, stale: Partition, rows_by_day: Mapping[date, int]) -> None:
        partitions = Partitioner(stale, rows_by_day, self._most_raw_rows)
        if partitions.is_single:
            self._rebuild(self._session, stale)
            return

        def work(session: Session) -> None:
            for partition in partitions:
                self._rebuild(session, partition)
                table, where = session.name(DAILY_USAGE.name), self._sql(partition, IN_PARTITION)
                [daily] = session.rows(f"SELECT count(*) AS n FROM {table} WHERE {where}")
                partitions.built(partition, daily["n"])

        with (
            self._session.parallel_writers() as sessions,
            ThreadPoolExecutor(len(sessions)) as pool,
        ):
            try:
                for worker in as_completed([pool.submit(work, session) for session in sessions]):
                    worker.result()
            finally:
                partitions.abandon()  # after an error or Ctrl-C, the other threads stop too

    def rows_by_day(self, partition: Partition) -> dict[date, int]:
        provider, counts = PROVIDERS[partition.provider], Counter[date]()
        day_of = "day_in_utc" if provider.has_daily_totals else "local_date"
        for table in provider.usage_tables:
            moment = f"{table.name}.{table.time}"
            query = (
                f"SELECT {day_of}({moment}) AS usage_date, count(*) AS n FROM {table.name} "
                f"WHERE {near_partition(moment)} GROUP BY 1"
            )
            rows = self._session.rows(self._sql(partition, query))
            counts.update({row["usage_date"]: row["n"] for row in rows})
        return counts

    def _rebuild(self, session: Session, partition: Partition) -> None:
        table, columns = session.name(DAILY_USAGE.name), DAILY_USAGE.columns
        daily = self._sql(partition, render.source(DAILY_USAGE.name), fresh=True)
        session.execute_in_transaction(
            [
                f"DELETE FROM {table} WHERE {self._sql(partition, IN_PARTITION)}",
                f"INSERT INTO {table} ({', '.join(map(session.column, columns))}) {daily}",
            ]
        )

    def _sql(
        self,
        partition: Partition,
        query: str,
        *,
        fresh: bool = False,
        renderer: render.Renderer | None = None,
    ) -> str:
        """`query` with the partition's bounds filled in. With `fresh`, its `usage_records` are
        the partition's alone, and come from the raw tables.
        """
        tables = fresh_records(partition.provider) if fresh else {}
        return self._filled((renderer or self._renderer).query(query, **tables), partition)

    def _filled(self, template: str, partition: Partition) -> str:
        zone = zone_of(partition.provider, self._zone)
        start = datetime.combine(partition.first, time(), zone) - _ZONE_MARGIN
        end = datetime.combine(partition.last + DAY, time(), zone) + _ZONE_MARGIN
        for name, value in (partition._asdict() | {"start": iso(start), "end": iso(end)}).items():
            template = template.replace(f"<{name}>", str(value))
        return template


def near_partition(moment: str) -> str:
    """A filter on the raw time lets the engine skip the rest of the table."""
    return f"{moment} >= TIMESTAMPTZ '<start>' AND {moment} < TIMESTAMPTZ '<end>'"


def fresh_records(provider: str) -> dict[str, str]:
    where = f"{IN_PARTITION} AND {near_partition('recorded_at')}"
    return {
        "usage_records": f"SELECT * FROM all_records WHERE {where}",
        "all_records": render.source(USAGE_RECORDS.name),
        "provider_lines": render.lines_of([provider]),
    }


def _with_typed_measures(tables: Mapping[str, TTableSchemaColumns]) -> dict[str, str]:
    """A query for each raw table in which a measure was stored as something other than a number.

    That happens to a field that a provider sent, as text perhaps, before Usagehouse knew of it.
    """
    queries = {}
    for name, stored in tables.items():
        if name in _USAGE_TABLES and (untyped := untyped_measures(_USAGE_TABLES[name], stored)):
            columns = (
                f'as_number("{column}") AS "{column}"' if column in untyped else f'"{column}"'
                for column in _USAGE_TABLES[name].all_columns
            )
            queries[name] = f"SELECT {', '.join(columns)} FROM {name}"
    return queries
