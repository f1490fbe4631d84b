"""Counts and sums that each engine works out for itself, to show that two tables are equal."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ..warehouse import Session
from ..warehouse.warehouse import digest

ROWS = "the rows"
# A value this near to its type's limit is only counted, since a few would overflow a sum.
_SPARE_DIGITS = 4
# Engines have no hash in common, so text is compared here. Cursors and prices are this small.
_SMALL_TABLE = 10_000

Checksums = dict[str, Any]
"""By what each one is."""


def checksums(session: Session, table: str, columns: pa.Schema) -> Checksums:
    if table not in session.table_names:
        return {ROWS: 0}
    aggregates = {ROWS: "count(*)"}
    for field in columns:
        aggregates.update(_aggregates(session, field))
    select = ", ".join(f"{sql} AS c{n}" for n, sql in enumerate(aggregates.values()))
    [row] = session.rows(f"SELECT {select} FROM {session.name(table)}")
    found: Checksums = dict(zip(aggregates, row.values(), strict=True)) if row["c0"] else {ROWS: 0}
    texts = [session.column(field.name) for field in columns if pa.types.is_string(field.type)]
    if texts and 0 < found[ROWS] <= _SMALL_TABLE:
        rows = session.rows(f"SELECT {', '.join(texts)} FROM {session.name(table)}")
        found["the digest of its text"] = digest(str(sorted(ascii(list(r.values())) for r in rows)))
    return found


def difference(expected: Checksums, found: Checksums) -> str | None:
    unequal = (name for name, value in expected.items() if found.get(name) != value)
    return next((f"{name}: {found.get(name)}, not {expected[name]}" for name in unequal), None)


def _aggregates(session: Session, field: pa.Field) -> Iterator[tuple[str, str]]:
    column = session.column(field.name)
    yield f"the values in {field.name}", f"count({column})"
    if pa.types.is_decimal(field.type):
        limit = 10 ** min(18, field.type.precision - field.type.scale - _SPARE_DIGITS)
        usual = f"CASE WHEN {column} BETWEEN -{limit} AND {limit} THEN {column} END"
        yield f"the sum of {field.name}", f"sum({usual})"
    elif pa.types.is_integer(field.type):
        yield f"the sum of {field.name}", f"sum({session.dialect.as_decimal(column, 0)})"
    elif pa.types.is_temporal(field.type):
        yield f"the first {field.name}", f"min({column})"
        yield f"the last {field.name}", f"max({column})"
