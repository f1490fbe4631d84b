"""What is left of a forgotten subject in any table of the dataset, the user's own too."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from ...sources.common import TEXT, Table
from ...sources.common.records.flatten import identifier
from ...sources.common.records.tables import arrow_types
from ..state.forgotten import as_word, is_a_word, is_distinctive
from ..state.scrubbing import columns_holding, holds
from ..warehouse import Column, Reader, Sql, equal
from ..warehouse.statement import table_named

_MOST_VALUES = 50_000


def traces(session: Reader, subject: str, names: Sequence[str]) -> dict[str, int]:
    """By `table.column`, how many cells have it or its name, in any case of letters. A column
    that is itself named after it has 0.
    """
    texts = [text.lower() for text in (subject, *names) if is_a_word(text)]
    in_header = _letters(re.sub("(_field)?_[0-9a-f]{6}$", "", identifier(subject)))
    found: dict[str, int] = {}
    for name, stored in session.columns(("",)).items():
        table, types = table_named(name), arrow_types(stored)
        if is_distinctive(subject) and len(in_header) > 5:
            found |= {f"{name}.{column}": 0 for column in types if in_header in _letters(column)}
        counts = (
            *_in_text(session, table, types, texts),
            *_as_number(session, table, types, subject),
        )
        found |= {f"{name}.{column}": count for column, count in counts if count}
    return found


def _letters(text: str) -> str:
    return text.replace("_", "")


def _in_text(
    session: Reader, table: Table, types: dict[str, pa.DataType], texts: Sequence[str]
) -> Iterator[tuple[str, int]]:
    lowered = {n: Sql("lower($c)", c=Column(n)) for n, kind in types.items() if kind == TEXT}
    conditions = {name: holds(cell, texts) for name, cell in lowered.items()}
    words = [re.compile(as_word(text).pattern, re.IGNORECASE) for text in texts]
    query = "SELECT $c AS cell, count(*) AS n FROM $table WHERE $holds GROUP BY 1 LIMIT $most"
    for name in columns_holding(session, table, conditions) if texts else ():
        values = {"c": Column(name), "table": table, "holds": conditions[name]}
        rows = session.rows(query, most=_MOST_VALUES, **values)
        yield name, sum(row["n"] for row in rows if any(w.search(row["cell"]) for w in words))


def _as_number(
    session: Reader, table: Table, types: dict[str, pa.DataType], subject: str
) -> Iterator[tuple[str, int]]:
    if re.fullmatch("[1-9][0-9]{7,17}", subject):
        for name, kind in types.items():
            has_room = pa.types.is_decimal(kind) and kind.precision - kind.scale >= len(subject)
            if has_room or pa.types.is_integer(kind):
                yield name, session.count(table, equal(**{name: int(subject)}))
