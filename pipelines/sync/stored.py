"""One account's rows, in the terms that a provider's audit asks for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any

from ...sources.common import Span, Table
from ...sources.common.core.times import END_OF_TIME
from ...sources.common.interface.reconcile import Daily
from ..warehouse import Session


@dataclass(frozen=True)
class StoredRows:
    session: Session
    account: str
    state: Mapping[str, Any] = field(default_factory=dict)
    turn: Callable[[], AbstractContextManager[object]] = nullcontext
    """Around each use of the session, if threads share it."""

    def daily(self, table: Table, span: Span, total: str | None = None, **equal: str) -> Daily:
        column = self.session.column
        time = column(table.time or "")
        measure = f"coalesce(sum({column(total)}), 0)" if total else "count(*)"
        filters = "".join(f" AND {column(name)} = %s" for name in equal)
        rows = self._select(
            f"{self.session.utc_day(time)} AS utc_day, {measure} AS total",
            table,
            f"AND {time} >= %s AND {time} < %s{filters} GROUP BY 1",
            span.start,
            span.end,
            *equal.values(),
        )
        return {row["utc_day"]: row["total"] for row in rows}

    def distinct(self, table: Table, column: str) -> list[Any]:
        quoted = self.session.column(column)
        rows = self._select(f"DISTINCT {quoted}", table, f"AND {quoted} IS NOT NULL")
        return [row[column] for row in rows]

    def first_day_with(self, table: Table, column: str) -> date | None:
        with self.turn():
            if column not in self.session.columns((table.name,)).get(table.name, {}):
                return None  # no sync has added it yet
        time, quoted = self.session.column(table.time or ""), self.session.column(column)
        [row] = self._select(f"min({time}) AS earliest", table, f"AND {quoted} IS NOT NULL")
        return row["earliest"].astimezone(UTC).date() if row["earliest"] else None

    def latest(self, table: Table, until: datetime = END_OF_TIME) -> list[dict[str, Any]]:
        time = self.session.column(table.time or table.key[0])
        found = self._select(f"max({time}) AS latest", table, f"AND {time} < %s", until)
        latest = found[0]["latest"] if found else None
        return self._select("*", table, f"AND {time} = %s", latest) if latest else []

    def newest(self, table: Table, count: int) -> list[dict[str, Any]]:
        time = self.session.column(table.time or "")
        return self._select("*", table, f"ORDER BY {time} DESC LIMIT {count}")

    def _select(self, what: str, table: Table, rest: str, *values: Any) -> list[dict[str, Any]]:
        with self.turn():
            if table.name not in self.session.table_names:
                return []
            query = f"SELECT {what} FROM {self.session.name(table.name)} WHERE account = %s {rest}"
            return self.session.rows(query, self.account, *values)
