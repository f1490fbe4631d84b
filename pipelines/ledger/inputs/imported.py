"""Lines from the bills that came as files. `sql/imports` says which of their rows count."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa

from ....sources.common import TEXT, Table
from ....sources.common.core.times import DAY
from ....sources.files.charges import BILL_CELLS, IMPORTED_ROWS, OPTIONAL_VALUES
from ...state.imports import IMPORT_TABLES, IMPORTS, LOADED_BY_API
from ...warehouse import Reader, Sql, all_of, any_of, equal
from ...warehouse.statement import EVERY_ROW, aliased, columns
from ..customer_tables import null_of
from ..partition import Partition
from ..render import Renderer, sql_file
from ..tags import Tag, TagReader
from .base import Input, mapping_in

DATE_MARGIN = 2 * DAY
"""How far a date that a file gives may be from the ledger's day for the same moment."""

CURRENT_ROWS = Renderer().query(sql_file("imports/current_rows.sql"))
COUNTED_ROWS = Renderer().query(
    sql_file("imports/counted_rows.sql"), {"current_rows": CURRENT_ROWS}
)

_OPTIONAL = OPTIONAL_VALUES | dict.fromkeys(BILL_CELLS, TEXT)

Counts = Counter[tuple[Any, ...]]


class ImportedInput(Input):
    margin = DATE_MARGIN
    has_one_line_per_record = may_be_large = True

    def __init__(
        self,
        session: Reader,
        provider: str,
        counts: Callable[[], Counts],
        apart_from: Sequence[str],
        stored: Mapping[str, pa.DataType],
        tags: Sequence[Tag],
    ) -> None:
        """The lines of the providers `apart_from` come from elsewhere. `stored` has the columns
        of `imported_rows`.
        """
        super().__init__(session, provider, mapping_in("imports/lines.sql"))
        self._counts, self._apart_from = counts, apart_from
        self._optional = {name: kind for name, kind in _OPTIONAL.items() if name in stored}
        ours = {*IMPORTED_ROWS.all_columns, *OPTIONAL_VALUES}
        self._tags = TagReader(tags, {n: kind for n, kind in stored.items() if n not in ours})
        self.may_have_revenue = "ledger_revenue" in stored

    @property
    def key(self) -> str:
        return f"{self._mapping} {list(self._optional)} {self._tags}"

    def raw_rows(self, expected: int | None = None) -> int | None:
        is_readable = self.session.may_read(IMPORTED_ROWS, IMPORTS)
        return self._counts()[self.provider,] if is_readable else None

    def raw_totals(self, days: Partition, renderer: Renderer) -> Sql:
        timed = days._replace(zone=ZoneInfo(renderer.timezone)).timed("ledger_recorded_at")
        when = any_of(
            all_of(Sql("ledger_date IS NOT NULL"), days.dated("ledger_date")),
            all_of(Sql("ledger_date IS NULL"), timed),
        )
        in_days = all_of(equal(provider=self.provider), when)
        return renderer.query(self._totals, self._tables(renderer), in_days=in_days)

    def rows_by_day(self, days: Partition, renderer: Renderer) -> Iterator[Sql]:
        query = "SELECT usage_date, count(*) AS n FROM ($lines) AS imported GROUP BY 1"
        yield Sql(query, lines=self.lines_in(days, renderer))

    def currencies(self) -> set[str]:
        parts = self.session.all_rows(IMPORTS, equal(provider=self.provider))
        return {part["currency"] for part in parts if part["currency"] and not part["undone_at"]}

    def rows_needed(self, days: Partition) -> dict[Table, Sql]:
        own, near = equal(provider=self.provider), days.timed("ledger_recorded_at", self.margin)
        read = {**IMPORTED_ROWS.columns, **self._optional, **self._tags.columns_read}
        rows = replace(IMPORTED_ROWS, columns=read)
        # The import that replaces a marketplace seller's rows may have none of that name.
        return {IMPORTS: EVERY_ROW, LOADED_BY_API: own, rows: all_of(own, near)}

    def _tables(self, renderer: Renderer) -> Mapping[str, Sql]:
        selected = [
            *columns([*IMPORTED_ROWS.all_columns, *self._optional]),
            *(aliased(null_of(k), n) for n, k in _OPTIONAL.items() if n not in self._optional),
            *self._tags.selected(renderer).values(),
        ]
        others = Sql("provider NOT IN ($names)", names=self._apart_from)
        template = "SELECT $selected FROM ($rows) AS counted WHERE $where"
        where = others if self._apart_from else EVERY_ROW
        return {"counted_rows": Sql(template, selected=selected, rows=COUNTED_ROWS, where=where)}


def count_current(
    session: Reader, *by: str, where: Sql = EVERY_ROW, rows: Sql = CURRENT_ROWS
) -> Counts:
    if not session.has(*IMPORT_TABLES):
        return Counter()
    query = "SELECT $by, count(*) AS n FROM ($rows) AS imported WHERE $where GROUP BY $by"
    found = session.rows(query, by=columns(by), rows=rows, where=where)
    return Counter({tuple(row[name] for name in by): row["n"] for row in found})


def unpriced_meters(session: Reader) -> dict[str, dict[str, str]]:
    """By imported provider, the meters that a rate card can price, each with its unit."""
    meters: dict[str, dict[str, str]] = defaultdict(dict)
    if session.has(IMPORTED_ROWS):
        for row in session.rows(
            "SELECT DISTINCT provider, ledger_meter, ledger_unit FROM $rows "
            "WHERE ledger_cost IS NULL AND ledger_cost_basis IS NULL AND ledger_meter IS NOT NULL "
            "ORDER BY 1, 2, 3",
            rows=IMPORTED_ROWS,
        ):
            meters[row["provider"]][row["ledger_meter"]] = row["ledger_unit"]
    return meters
