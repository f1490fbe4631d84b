"""What the raw tables hold of each account."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from ...sources.common import Span, Table
from ...sources.common.core.times import END_OF_TIME, EPOCH
from ...sources.common.interface.reconcile import Daily
from ...sources.common.records.tables import ACCOUNT
from ..warehouse import Column, Reader, Sql, all_of, equal
from ..warehouse.statement import EVERY_ROW, columns, during, utc_day


class Extent(NamedTuple):
    rows: int
    span: Span
    """From the first row's time to the last's."""


def stored_extents(session: Reader, table: Table) -> dict[str, Extent]:
    """By account."""
    query = "SELECT account, count(*) AS n, min($at) AS since, max($at) AS till FROM $t GROUP BY 1"
    rows = session.rows(query, at=_time(table), t=table) if session.has(table) else []
    return {row[ACCOUNT]: Extent(row["n"], Span(row["since"], row["till"])) for row in rows}


@dataclass(frozen=True)
class StoredRows:
    """One account's, in the terms that a provider asks for to compare them with its totals."""

    session: Reader
    account: str
    state: Mapping[str, Any] = field(default_factory=dict)
    turn: Callable[[], AbstractContextManager[object]] = nullcontext
    """Around each use of the session, if threads share it."""

    def daily(
        self, table: Table, span: Span, total: str | Sequence[str] = (), **same: str
    ) -> Daily:
        names = columns([total] if isinstance(total, str) else total)
        measure = Sql("sum(coalesce($names, 0))" if total else "count(*)", names=names)
        what = Sql(
            "$day AS utc_day, $measure AS total", day=utc_day(table.time or ""), measure=measure
        )
        where = all_of(during(table.time or "", span), equal(**same))
        return {
            r["utc_day"]: r["total"] for r in self._select(what, table, where, Sql("GROUP BY 1"))
        }

    def distinct(self, table: Table, column: str) -> list[Any]:
        rows = self._select(Sql("DISTINCT $column", column=Column(column)), table, _has(column))
        return [row[column] for row in rows]

    def first_day_with(self, table: Table, column: str) -> date | None:
        with self.turn():
            if column not in self.session.columns((table.name,)).get(table.name, {}):
                return None  # no sync has added it yet
        [row] = self._select(Sql("min($at) AS earliest", at=_time(table)), table, _has(column))
        return row["earliest"].astimezone(UTC).date() if row["earliest"] else None

    def latest(self, table: Table, until: datetime = END_OF_TIME) -> list[dict[str, Any]]:
        at = _time(table)
        found = self._select(
            Sql("max($at) AS latest", at=at), table, during(at.name, Span(EPOCH, until))
        )
        latest = found[0]["latest"] if found else None
        return self._select(Sql("*"), table, equal(**{at.name: latest})) if latest else []

    def newest(self, table: Table, count: int) -> list[dict[str, Any]]:
        order = Sql("ORDER BY $at DESC LIMIT $count", at=_time(table), count=count)
        return self._select(Sql("*"), table, EVERY_ROW, order)

    def _select(self, what: Sql, table: Table, where: Sql, *rest: Sql) -> list[dict[str, Any]]:
        where = all_of(equal(account=self.account), where)
        query = Sql(
            "SELECT $what FROM $table WHERE $where $rest",
            what=what,
            table=table,
            where=where,
            rest=rest,
        )
        with self.turn():
            return self.session.rows(query) if self.session.has(table) else []


def _time(table: Table) -> Column:
    return Column(table.time or table.key[0])


def _has(column: str) -> Sql:
    return Sql("$column IS NOT NULL", column=Column(column))
