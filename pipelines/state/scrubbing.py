"""Puts pseudonyms into rows: those that arrive, and those that are stored. Both come out alike."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import TEXT, Table
from ...sources.common.records.tables import ACCOUNT, LIST_PATH
from ...sources.files.charges import IMPORTED_ROWS
from ..warehouse import Column, Reader, Session, Sql, all_of, any_of
from ..warehouse.statement import EVERY_ROW, joined
from .forgotten import Forgotten, Pseudonyms, is_distinctive, spellings

_SUBJECT, _NAME, _CUSTOMER = "ledger_subject", "ledger_subject_name", "ledger_customer"
_OURS = (ACCOUNT, LIST_PATH, "provider", "table_name", "record_hash")
_VALUES_PER_STATEMENT = 500


def free_text(table: Table, columns: pa.Schema) -> list[str]:
    """The columns that may name someone. The others say how a row is counted."""
    names = (field.name for field in columns if field.type == TEXT and field.name not in _OURS)
    if table.name != IMPORTED_ROWS.name:
        return list(names)
    return [n for n in names if n in (_SUBJECT, _NAME, _CUSTOMER) or not n.startswith("ledger_")]


def _may_name(table: Table, column: str, text: str) -> bool:
    """A bill's cells are all text, so another row's amount may well equal a short id."""
    is_bills_cell = table.name == IMPORTED_ROWS.name and column not in (_SUBJECT, _CUSTOMER)
    return not is_bills_cell or is_distinctive(text)


def scrubbed(table: Table, rows: pa.Table, forgotten: Forgotten) -> pa.Table:
    if not forgotten:
        return rows
    names = free_text(table, rows.schema)
    is_affected = pa.chunked_array([pa.repeat(False, len(rows))])
    for name in names:
        texts = (t for t in rows[name].unique().drop_null().tolist() if _may_name(table, name, t))
        if found := list(filter(forgotten.mentioned_in, texts)):
            is_affected = pc.or_(is_affected, pc.is_in(rows[name], pa.array(found, TEXT)))
    mask = is_affected.combine_chunks()
    if affected := rows.select(names).filter(mask).to_pylist():
        changed = [_scrubbed_row(table, row, forgotten) for row in affected]
        for name in names:
            values = pa.array([row[name] for row in changed], TEXT)
            column = pc.replace_with_mask(rows[name].combine_chunks(), mask, values)
            rows = rows.set_column(rows.column_names.index(name), rows.field(name), column)
    return rows


def _scrubbed_row(
    table: Table, row: dict[str, str | None], forgotten: Forgotten
) -> dict[str, str | None]:
    cells = {name: cell for name, cell in row.items() if cell}
    naming = (cell for name, cell in cells.items() if _may_name(table, name, cell))
    own = {cell: found for cell in naming if (found := forgotten.pseudonym(cell))}
    if own:
        names = {
            cells[column]: own[cells[subject]]
            for column, subjects in table.names.items()
            for subject in subjects
            if column in cells and cells.get(subject) in own
        }
        own = names | {**forgotten.names_among(cells.values()), **own}
    return row | {
        name: forgotten.scrubbed(cell, own)
        for name, cell in cells.items()
        if own or _may_name(table, name, cell)
    }


@dataclass(frozen=True)
class Edit:
    table: Table
    column: str
    where: Sql
    new_values: Pseudonyms

    @property
    def conditions(self) -> Iterator[tuple[Sql, Sequence[str]]]:
        values = list(self.new_values)
        for start in range(0, len(values), _VALUES_PER_STATEMENT):
            some = values[start : start + _VALUES_PER_STATEMENT]
            yield all_of(self.where, Sql("$c IN ($v)", c=Column(self.column), v=some)), some

    def apply(self, session: Session) -> None:
        for where, some in self.conditions:
            cases = [Sql("WHEN $old THEN $new", old=old, new=self.new_values[old]) for old in some]
            value = Sql(
                "CASE $c $cases ELSE $c END", c=Column(self.column), cases=joined(" ", cases)
            )
            session.update(self.table, where, self.column, value)


def edits_of(
    session: Reader,
    table: Table,
    columns: Collection[str],
    subject: str,
    own: Pseudonyms,
    forgotten: Forgotten,
    *,
    is_prose: bool,
) -> list[Edit]:
    """They may be applied in any order, and again. `own` has the subject and its names. In prose,
    which nothing reads again, every row is treated as the subject's own.
    """
    markers = [name for name in columns if _may_name(table, name, subject)]
    both = [subject, own[subject]]
    is_own = any_of(*(Sql("$c IN ($both)", c=Column(name), both=both) for name in markers))
    is_own = EVERY_ROW if is_prose else is_own
    holding = {name: holds(Column(name), list(own)) for name in columns}
    edits: list[Edit] = []
    for name in columns_holding(session, table, holding):
        query = (
            "SELECT DISTINCT $c AS cell, CASE WHEN $is_own THEN 1 ELSE 0 END AS is_own "
            "FROM $table WHERE $holds"
        )
        values = {"c": Column(name), "is_own": is_own, "table": table}
        changes: dict[bool, dict[str, str]] = defaultdict(dict)
        for row in session.rows(query, holds=holding[name], **values):
            cell, in_own_row = row["cell"], bool(row["is_own"])
            if in_own_row or _may_name(table, name, cell):
                new = forgotten.scrubbed(cell, own if in_own_row else {})
                changes[in_own_row] |= {cell: new} if new != cell else {}
        is_other = Sql("CASE WHEN $is_own THEN 1 ELSE 0 END = 0", is_own=is_own)
        edits += (
            Edit(table, name, is_own if in_own_row else is_other, new_values)
            for in_own_row, new_values in changes.items()
            if new_values
        )
    return edits


def columns_holding(session: Reader, table: Table, conditions: Mapping[str, Sql]) -> list[str]:
    """Those whose condition some row meets, from one pass over the table."""
    template = "count(CASE WHEN $holds THEN 1 END) AS $name"
    counts = [
        Sql(template, holds=it, name=Column(f"n{n}")) for n, it in enumerate(conditions.values())
    ]
    rows = session.rows("SELECT $counts FROM $table", counts=counts, table=table) if counts else []
    return [name for row in rows for name, n in zip(conditions, row.values(), strict=True) if n]


def holds(cell: Column | Sql, texts: Sequence[str]) -> Sql:
    # Not LIKE or a search function, which each engine has in its own way.
    template = "replace($cell, $text, '') <> $cell"
    return any_of(
        *(Sql(template, cell=cell, text=text) for own in texts for text in spellings(own))
    )
