"""Runs the models in a SQL warehouse."""

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import pyarrow as pa
from dlt.common.schema.typing import TTableSchemaColumns

from ...sources.common.core.times import DAY, iso
from ...sources.common.records.tables import untyped_measures
from ...sources.registry import PROVIDERS
from ..pricing.customers import Rule
from ..pricing.matching import Matcher
from ..warehouse import Session
from . import customers, render
from .imported import DATE_MARGIN, has_imports
from .inputs import Input
from .large_costs import has_large_costs
from .partitions import Partition, Partitioner, zone_of
from .staleness import LedgerState, built_with
from .tables import CUSTOMER_MATCHES, DAILY_USAGE, MODELS, USAGE_RECORDS
from .tie_out import require_stored


def near_partition(moment: str) -> str:
    """A filter on the raw time lets the engine skip the rest of the table."""
    return f"{moment} >= TIMESTAMPTZ '<start>' AND {moment} < TIMESTAMPTZ '<end>'"


IN_PARTITION = (
    "provider = '<provider>' AND usage_date >= DATE '<first>' AND usage_date <= DATE '<last>'"
)
OF_PARTITION = f"{IN_PARTITION} AND {near_partition('recorded_at')}"
CUSTOMER_KEYS = f"{customers.KEYS_QUERY} WHERE {OF_PARTITION}"

# Midnight may occur twice, or not at all.
_ZONE_MARGIN = timedelta(hours=2)
_USAGE_TABLES = {t.name: t for provider in PROVIDERS.values() for t in provider.usage_tables}


class Builder:
    _most_raw_rows = 250_000

    def __init__(
        self,
        session: Session,
        timezone: str,
        reporting_currency: str,
        sources: Mapping[str, Input],
        rules: Sequence[Rule],
    ) -> None:
        self._session, self._sources = session, sources
        has_rules = customers.has_customer_tables(session)
        self._matcher = cache(lambda: Matcher(rules)) if has_rules else None
        self._zone = ZoneInfo(timezone)
        self.has_large_costs = has_large_costs(session)
        self._variables = _variables(timezone, reporting_currency, rules, self.has_large_costs)
        self.fingerprint = render.fingerprint(frozenset(self._variables.items()))
        self._stored = session.columns(tuple(_USAGE_TABLES))
        mappings = [name for name, source in sources.items() if source.api]
        self._inputs = _with_typed_measures(self._stored)
        self._inputs["provider_lines"] = render.lines_of(
            mappings + [render.IMPORTED] * has_imports(session)
        )
        if not has_rules:
            self._inputs[CUSTOMER_MATCHES.name] = customers.NO_MATCHES
        self.renderer = render.Renderer(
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
                partitions.built(partition, self._daily_rows(session, partition))

        with (
            self._session.parallel_writers() as sessions,
            ThreadPoolExecutor(len(sessions)) as pool,
        ):
            try:
                for worker in as_completed([pool.submit(work, session) for session in sessions]):
                    worker.result()
            finally:
                partitions.abandon()  # after an error or Ctrl-C, the other threads stop too

    def changed_days(self, days: Partition) -> list[date]:
        """Those on which `daily_usage` is not what the raw tables give now. It writes nothing."""
        columns, found = ", ".join(DAILY_USAGE.columns), list[date]()
        typed = columns.replace("record_count", "CAST(record_count AS bigint) AS record_count")
        query = (
            f"WITH fresh AS ({render.source(DAILY_USAGE.name)}\n), both_sides AS ("
            f"SELECT {typed}, 1 AS side FROM fresh UNION ALL "
            f"SELECT {columns}, -1 AS side FROM daily_usage WHERE {IN_PARTITION}) "
            f"SELECT DISTINCT usage_date FROM both_sides GROUP BY {columns} HAVING sum(side) <> 0"
        )
        rows_by_day = self.rows_by_day(days)
        for partition in (partitions := Partitioner(days, rows_by_day, self._most_raw_rows)):
            rows = self._session.rows(self._sql(partition, query, fresh=True))
            found += sorted(row["usage_date"] for row in rows)
            partitions.built(partition, self._daily_rows(self._session, partition))
        return found

    def rows_by_day(self, partition: Partition) -> dict[date, int]:
        source, counts = self._sources[partition.provider], Counter[date]()
        day_of = "day_in_utc" if source.api and source.api.has_daily_totals else "local_date"
        queries = [
            f"SELECT {day_of}({moment}) AS usage_date, count(*) AS n FROM {table.name} "
            f"WHERE {near_partition(moment)} GROUP BY 1"
            for table in source.api_tables
            for moment in [f"{table.name}.{table.time}"]
        ]
        if source.is_imported:
            imported = f"FROM {render.IMPORTED} WHERE {OF_PARTITION} GROUP BY 1"
            queries.append(f"SELECT usage_date, count(*) AS n {imported}")
        for query in queries:
            rows = self._session.rows(self._sql(partition, query))
            counts.update({row["usage_date"]: row["n"] for row in rows if row["usage_date"]})
        return counts

    def _daily_rows(self, session: Session, partition: Partition) -> int:
        table, where = session.name(DAILY_USAGE.name), self._sql(partition, IN_PARTITION)
        return int(session.rows(f"SELECT count(*) AS n FROM {table} WHERE {where}")[0]["n"])

    def _rebuild(self, session: Session, partition: Partition) -> None:
        self._match_customers(session, partition)
        table, columns = session.name(DAILY_USAGE.name), DAILY_USAGE.columns
        daily = self._sql(partition, render.source(DAILY_USAGE.name), fresh=True)
        session.execute_in_transaction(
            [
                f"DELETE FROM {table} WHERE {self._sql(partition, IN_PARTITION)}",
                f"INSERT INTO {table} ({', '.join(map(session.column, columns))}) {daily}",
            ]
        )

    def _match_customers(self, session: Session, partition: Partition) -> None:
        if self._matcher:
            keys = session.table(self._sql(partition, CUSTOMER_KEYS, fresh=True), customers.KEYS)
            self._save_matches(session, partition, keys)

    def _save_matches(self, session: Session, partition: Partition, keys: pa.Table) -> pa.Table:
        assert self._matcher
        found = customers.matches(self._matcher(), keys)
        where = self._filled(IN_PARTITION, partition)
        session.replace_where(CUSTOMER_MATCHES, where, found)
        require_stored(session, CUSTOMER_MATCHES, len(found), where)
        return found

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
        tables = self._fresh_records(partition) if fresh else {}
        return self._filled((renderer or self.renderer).query(query, **tables), partition)

    def _filled(self, template: str, partition: Partition) -> str:
        zone = zone_of(partition.provider, self._zone)
        margin = DATE_MARGIN if self._sources[partition.provider].is_imported else _ZONE_MARGIN
        start = datetime.combine(partition.first, time(), zone) - margin
        end = datetime.combine(partition.last + DAY, time(), zone) + margin
        bounds = {"first": partition.first, "last": partition.last}
        for name, value in (bounds | {"start": iso(start), "end": iso(end)}).items():
            template = template.replace(f"<{name}>", str(value))
        # Last, and as a literal: a file may call its provider anything.
        return template.replace("'<provider>'", self._session.dialect.literal(partition.provider))

    def _fresh_records(self, partition: Partition) -> dict[str, str]:
        source = self._sources[partition.provider]
        mappings = [partition.provider] * bool(source.api) + [render.IMPORTED] * source.is_imported
        tables = {
            "usage_records": f"SELECT * FROM all_records WHERE {OF_PARTITION}",
            "all_records": render.source(USAGE_RECORDS.name),
            "provider_lines": render.lines_of(mappings),
        }
        if self._matcher:
            name = CUSTOMER_MATCHES.name
            tables[name] = f"SELECT * FROM {name} WHERE {IN_PARTITION}"
        return tables


def current_fingerprint(session: Session, states: Mapping[str, LedgerState]) -> str:
    """That of today's models, with what the warehouse has stored."""
    zone, currency = built_with(states)
    rules, is_large = customers.stored_rules(session), has_large_costs(session)
    variables = _variables(zone or "UTC", currency or "USD", rules, is_large)
    return render.fingerprint(frozenset(variables.items()))


def _variables(zone: str, currency: str, rules: Sequence[Rule], is_large: bool) -> dict[str, str]:
    variables = {"timezone": zone, "reporting_currency": currency, **customers.key_variables(rules)}
    return variables | (render.LARGE_COSTS if is_large else {})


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
