"""`daily_usage` without whom it was for, in a DuckDB in this process.

A report asks a dozen questions, and a row store reads millions of subjects' rows for each. Here it
reads them once. Rows of unlike signs stay apart, so that a condition on an amount still holds.
"""

from collections.abc import Iterable
from typing import Any

import duckdb
import pyarrow as pa

from ..ledger.models import DAILY_USAGE
from ..ledger.periods import Days
from ..ledger.precision import has_large_costs
from ..warehouse import Reader, Sql
from ..warehouse.dialect import DUCKDB
from ..warehouse.statement import Quoting, columns
from .query import Filter, Is, Query, Sum, within

_KEYS = (
    *("usage_date", "provider", "account", "product", "meter", "unit", "currency"),
    *("cost_basis", "charge_type", "fx_rate_date"),
)
_AMOUNTS = ("quantity", "cost", "reporting_cost")
_SUMS = (*_AMOUNTS, "record_count")
_ROWS = Sql("summary")


class Summary:
    """`days` must reach to the end of time. Nothing is read until the first question."""

    def __init__(
        self, session: Reader, rows: Sql, days: Days, engine: duckdb.DuckDBPyConnection
    ) -> None:
        self._session, self._rows, self._days, self._engine = session, rows, days, engine
        self._is_filled = False

    def can_answer(self, query: Query, scope: Filter) -> bool:
        sums = [measure for measure in query.measures.values() if isinstance(measure, Sum)]
        others = (getattr(m, "column", "") for m in query.measures.values() if m not in sums)
        return (
            {*query.by, *scope, *others} <= {*_KEYS}
            and all(measure.column in _SUMS for measure in sums)
            and _look_only_at_signs([query.where, *(measure.where for measure in sums)])
            and bool(query.periods)
            and all(self._days.first <= period.first for period in query.periods)
        )

    def answer(self, query: Query, scope: Filter) -> list[dict[str, Any]]:
        if not self._is_filled:
            self._fill()
        found = self._engine.sql(Quoting(DUCKDB).text(query.sql(_ROWS, scope)))
        return [dict(zip(found.columns, row, strict=True)) for row in found.fetchall()]

    def _fill(self) -> None:
        types = DAILY_USAGE.typed(has_large_costs=has_large_costs(self._session), tags=()).columns
        query = Sql(
            "SELECT $keys, $sums FROM $rows WHERE $when GROUP BY $keys, $signs",
            keys=columns(_KEYS),
            sums=[Sql("sum($c)", c=column) for column in columns(_SUMS)],
            rows=self._rows,
            when=within(self._days),
            signs=[Sql("sign($c)", c=column) for column in columns(_AMOUNTS)],
        )
        schema = pa.schema({name: types[name] for name in (*_KEYS, *_SUMS)})
        with self._session.with_few_groups(), self._session.scan_query(query, schema) as rows:
            self._engine.from_arrow(rows).create(_ROWS.template)
        self._is_filled = True


def _look_only_at_signs(filters: Iterable[Filter]) -> bool:
    return all(
        name in _KEYS
        or (name in _AMOUNTS and (it.value if isinstance(it, Is) else it) in (0, None))
        for where in filters
        for name, it in where.items()
    )
