"""Counts and sums that each engine works out for itself, to show that two tables are equal."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ...sources.common import Table
from ..warehouse import Column, Reader, Sql
from ..warehouse.statement import aliased, as_decimal, columns
from ..warehouse.warehouse import digest

ROWS = "the rows"
# A value this near to its type's limit is only counted, since a few would overflow a sum.
_SPARE_DIGITS = 4
# Engines have no hash in common, so text is compared here. Cursors and prices are this small.
_SMALL_TABLE = 10_000

Checksums = dict[str, Any]
"""By what each one is."""


def checksums(session: Reader, table: Table, fields: pa.Schema) -> Checksums:
    if not session.has(table):
        return {ROWS: 0}
    aggregates = {ROWS: Sql("count(*)")}
    for field in fields:
        aggregates.update(_aggregates(field))
    selected = [aliased(sql, f"c{n}") for n, sql in enumerate(aggregates.values())]
    [row] = session.rows("SELECT $selected FROM $table", selected=selected, table=table)
    found: Checksums = dict(zip(aggregates, row.values(), strict=True)) if row["c0"] else {ROWS: 0}

    texts = columns(field.name for field in fields if pa.types.is_string(field.type))
    if texts and 0 < found[ROWS] <= _SMALL_TABLE:
        rows = session.rows("SELECT $texts FROM $table", texts=texts, table=table)
        found["the digest of its text"] = digest(str(sorted(ascii(list(r.values())) for r in rows)))
    return found


def difference(expected: Checksums, found: Checksums) -> str | None:
    unequal = (name for name, value in expected.items() if found.get(name) != value)
    return next((f"{name}: {found.get(name)}, not {expected[name]}" for name in unequal), None)


def _aggregates(field: pa.Field) -> Iterator[tuple[str, Sql]]:
    column = Column(field.name)
    yield f"the values in {field.name}", Sql("count($c)", c=column)
    if pa.types.is_decimal(field.type):
        limit = 10 ** min(18, field.type.precision - field.type.scale - _SPARE_DIGITS)
        usual = Sql(
            "sum(CASE WHEN $c BETWEEN -$limit AND $limit THEN $c END)", c=column, limit=limit
        )
        yield f"the sum of {field.name}", usual
    elif pa.types.is_integer(field.type):
        yield f"the sum of {field.name}", Sql("sum($c)", c=as_decimal(column, 0))
    elif pa.types.is_temporal(field.type):
        yield f"the first {field.name}", Sql("min($c)", c=column)
        yield f"the last {field.name}", Sql("max($c)", c=column)
