"""Reading the ledger from Python."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from .pipelines.app.asking import Answer, Asking
from .pipelines.reporting.periods import days_between
from .pipelines.reporting.questions import PERIOD, UNKNOWNS, Question, dimensions_in, scope_of
from .sources.common import DATE, INTEGER, NUMBER, TEXT, TIME

log = logging.getLogger("usagehouse")

_MARGINS = (
    {"customer": TEXT}
    | dict.fromkeys(("revenue", "direct_cost", "shared_cost", "margin"), NUMBER)
    | {"unknown_records": INTEGER}
)
_STATUS = {
    **dict.fromkeys(("provider", "account", "state"), TEXT),
    **{"read_until": TIME, "proven_through": DATE, "differing_days": INTEGER},
    **dict.fromkeys(("last_error", "ledger_behind"), TEXT),
}
_ALERTS = dict.fromkeys(("id", "kind", "scope", "message"), TEXT)


def connect(
    database: str | Path | None = None, destination: str | None = None, dataset: str | None = None
) -> "Ledger":
    """The warehouse that `sync` would choose. It holds no lock between questions."""
    return Ledger(Asking.of(database, destination, dataset))


class Ledger:
    """It only reads. If the ledger is behind, all but `status` raise `UsagehouseError`, which
    during a sync is a `WarehouseBusy`.
    """

    def __init__(self, asking: Asking) -> None:
        self._asking = asking

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def spend(
        self,
        by: str | Sequence[str] | None = None,
        where: Mapping[str, str | Iterable[str | None] | None] | None = None,
        since: str | date | None = None,
        until: str | date | None = None,
        every: str | None = None,
    ) -> pa.Table:
        """The groups, their `cost`, and how many of their records are in no cost. `until` is not
        itself included, and `every` is day, week or month.
        """
        question = Question(days_between(since, until), dimensions_in(by), every)
        answer = self._asking.spend(question, scope_of(where))
        kinds = {name: DATE if name == PERIOD else TEXT for name in question.keys}
        kinds |= {"cost": NUMBER} | dict.fromkeys(UNKNOWNS, INTEGER)
        return _with_caveats(_table(answer.found, kinds), answer)

    def margins(self, since: str | date | None = None, until: str | date | None = None) -> pa.Table:
        """Each customer's, the greatest loss first."""
        answer = self._asking.margins(days_between(since, until))
        return _with_caveats(_table(map(vars, answer.found.rows), _MARGINS), answer)

    def sql(self, query: str) -> pa.Table:
        names, rows = self._asking.sql(query)
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        return pa.Table.from_arrays(list(map(_array, columns)), names)

    def status(self) -> pa.Table:
        return _table(map(vars, self._asking.status()), _STATUS)

    def alerts(self) -> pa.Table:
        """Those that fire. None is posted."""
        return _table(map(vars, self._asking.alerts()), _ALERTS)


def _table(rows: Iterable[Mapping[str, Any]], kinds: Mapping[str, pa.DataType]) -> pa.Table:
    return pa.Table.from_pylist(list(rows), pa.schema(kinds))


def _with_caveats(table: pa.Table, answer: Answer[Any]) -> pa.Table:
    for caveat in answer.caveats:
        log.warning(caveat)
    about = {"currency": answer.currency, "timezone": answer.timezone}
    return table.replace_schema_metadata(about | {"caveats": "\n".join(answer.caveats)})


def _array(values: Sequence[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except OverflowError:  # a sum of integers may have 128 bits
        return pa.array(values, pa.decimal128(38, 0))
