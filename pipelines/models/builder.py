"""Runs the models in a SQL warehouse."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from usagehouse.sources.common.times import iso
from usagehouse.sources.registry import PROVIDERS

from ..warehouse import Session
from ..warehouse.literals import literal
from . import render
from .tables import DAILY_USAGE, MODELS

# The engine's time zone rules may be a release behind Python's.
_SLACK = timedelta(hours=2)
_DIALECTS_WITH_COMMENTS = ("duckdb", "postgres")


class Builder:
    def __init__(self, session: Session, timezone: str, reporting_currency: str) -> None:
        self._session = session
        self._zone = ZoneInfo(timezone)
        self._variables = {"timezone": timezone, "reporting_currency": reporting_currency}
        self._renderer = render.Renderer(session.dialect, self._variables, session.name)

    def define(self) -> None:
        """Replaced, never dropped, so that users' views on top of these survive."""
        session, comments = self._session, []
        renderer = render.Renderer(session.dialect, self._variables, session.name_in_views)
        for model in MODELS:
            name, kind = session.name(model.name), "TABLE" if model is DAILY_USAGE else "VIEW"
            if kind == "VIEW":
                query = renderer.model(model.name)
                session.sql.execute_sql(f"CREATE OR REPLACE VIEW {name} AS {query}")
            described = {f"{kind} {name}": render.description(model.name)}
            for column, text in render.column_descriptions(model).items():
                described[f"COLUMN {name}.{session.column(column)}"] = text
            comments += [
                f"COMMENT ON {what} IS {literal(text, session.dialect)}"
                for what, text in described.items()
            ]
        if session.dialect in _DIALECTS_WITH_COMMENTS:
            session.execute_together(comments)

    def rebuild(self, provider: str, first: date, last: date) -> None:
        days, within = self._days(provider, first, last), self._within("recorded_at", first, last)
        records = f"SELECT * FROM usage_records WHERE {days} AND {within}"
        table, columns = self._session.name(DAILY_USAGE.name), DAILY_USAGE.columns
        self._session.execute_together(
            [
                f"DELETE FROM {table} WHERE {self._renderer.query(days)}",
                f"INSERT INTO {table} ({', '.join(map(self._session.column, columns))}) "
                + self._renderer.model(DAILY_USAGE.name, usage_records=records),
            ]
        )

    def days_with_usage(self, provider: str, first: date, last: date) -> list[date]:
        table = PROVIDERS[provider].table
        moment = f"{table.name}.{table.time}"
        query = (
            f"SELECT DISTINCT local_date({moment}) AS usage_date FROM {table.name} "
            f"WHERE {self._within(moment, first, last)}"
        )
        return [row["usage_date"] for row in self._session.rows(self._renderer.query(query))]

    def _within(self, column: str, first: date, last: date) -> str:
        """A filter on the raw time lets the engine skip the rest of the table."""
        start = datetime.combine(first, time(), self._zone) - _SLACK
        end = datetime.combine(last + timedelta(days=1), time(), self._zone) + _SLACK
        return f"{column} >= TIMESTAMPTZ '{iso(start)}' AND {column} < TIMESTAMPTZ '{iso(end)}'"

    def _days(self, provider: str, first: date, last: date) -> str:
        days = f"usage_date >= DATE '{first}' AND usage_date <= DATE '{last}'"
        return f"provider = '{provider}' AND {days}"


def builder_for(session: Session, timezone: str, reporting_currency: str) -> Builder:
    if session.has_views:
        return Builder(session, timezone, reporting_currency)
    from .lake_builder import LakeBuilder, SparkBuilder

    kind = SparkBuilder if getattr(session, "spark_url", None) else LakeBuilder
    return kind(session, timezone, reporting_currency)
