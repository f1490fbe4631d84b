"""Runs the models in a SQL warehouse."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlglot import exp

from usagehouse.sources.common.times import iso
from usagehouse.sources.registry import PROVIDERS

from ..warehouse import Session
from . import render
from .tables import DAILY_USAGE, MODELS

# The engine's time zone rules may be a release behind Python's.
_SLACK = timedelta(hours=2)


class Builder:
    def __init__(self, session: Session, timezone: str, reporting_currency: str) -> None:
        self._session = session
        self._zone = ZoneInfo(timezone)
        variables = {"timezone": timezone, "reporting_currency": reporting_currency}
        self._renderer = render.Renderer(session.dialect, variables, session.name)
        self._view_renderer = render.Renderer(session.dialect, variables, session.name_in_views)

    def define(self) -> None:
        """Replaced, never dropped, so that users' views on top of these survive."""
        session, statements = self._session, []
        for model in MODELS:
            name, kind = session.name(model), "TABLE" if model == DAILY_USAGE.name else "VIEW"
            if kind == "VIEW":
                query = self._view_renderer.model(model)
                statements.append(f"CREATE OR REPLACE VIEW {name} AS {query}")
            statements.append(
                f"COMMENT ON {kind} {name} IS {self._text(render.description(model))}"
            )
            statements += [
                f"COMMENT ON COLUMN {name}.{session.column(column)} IS {self._text(text)}"
                for column, text in render.column_descriptions(model).items()
            ]
        session.execute_together(statements)

    def rebuild(self, provider: str, first: date, last: date) -> None:
        days = f"provider = '{provider}' AND usage_date BETWEEN DATE '{first}' AND DATE '{last}'"
        within = self._within("recorded_at", first, last)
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
        moment = f'"{table.time}"'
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

    def _text(self, text: str) -> str:
        return exp.Literal.string(text).sql(self._session.dialect)
