"""One account's rows, in the terms that a provider's audit asks for."""

from dataclasses import dataclass
from datetime import UTC, date
from typing import Any

from ...sources.common import Span, Table
from ...sources.common.interface.reconcile import Daily
from ..warehouse import Session


@dataclass(frozen=True)
class StoredRows:
    session: Session
    account: str

    def daily(self, table: Table, span: Span, total: str | None = None, **equal: str) -> Daily:
        column = self.session.column
        time = column(table.time or "")
        measure = f"coalesce(sum({column(total)}), 0)" if total else "count(*)"
        filters = "".join(f" AND {column(name)} = %s" for name in equal)
        rows = self._select(
            f"CAST({time} AT TIME ZONE 'UTC' AS DATE) AS utc_day, {measure} AS total",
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
        if column not in self.session.columns((table.name,)).get(table.name, {}):
            return None  # no sync has added it yet
        time, quoted = self.session.column(table.time or ""), self.session.column(column)
        [row] = self._select(f"min({time}) AS earliest", table, f"AND {quoted} IS NOT NULL")
        return row["earliest"].astimezone(UTC).date() if row["earliest"] else None

    def latest(self, table: Table) -> list[dict[str, Any]]:
        time, name = self.session.column(table.time or table.key[0]), self.session.name(table.name)
        newest = f"AND {time} = (SELECT max({time}) FROM {name} WHERE account = %s)"
        return self._select("*", table, newest, self.account)

    def _select(self, what: str, table: Table, rest: str, *values: Any) -> list[dict[str, Any]]:
        if table.name not in self.session.table_names:
            return []
        query = f"SELECT {what} FROM {self.session.name(table.name)} WHERE account = %s {rest}"
        return self.session.rows(query, self.account, *values)
