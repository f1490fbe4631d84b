"""Works out what some batches would change, and leaves out the rows that are stored already."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import Span, Table
from ...sources.common.core.times import END_OF_TIME, SECOND
from ...sources.common.records.batches import Batch
from ...sources.common.records.tables import ACCOUNT, POSITION
from .changes import Change, locating_columns, matching_columns, semi_join
from .dlt_schema import Layout
from .reader import Reader
from .statement import EVERY_ROW, Sql, during

_SIDE = "_dlt_side"
"""No field can have this name."""


def plan_changes(session: Reader, batches: Sequence[Batch], layout: Layout) -> dict[Table, Change]:
    """The tables must exist."""
    parts: dict[Table, list[pa.Table]] = defaultdict(list)
    for batch in batches:
        parts[batch.table].append(batch.data)
    changes = {}
    for table, data in parts.items():
        rows = pa.concat_tables([layout[table].empty_table(), *data], promote_options="default")
        change = Change(table, rows, session.matching(table, rows, locating_columns(table)))
        if change.real_rows.num_rows or change.replaced.num_rows:
            changes[table] = change
    return changes


def without_unchanged(session: Reader, changes: Mapping[Table, Change]) -> dict[Table, Change]:
    """Most of what is read again is as it was. Loading it would make its days stale for nothing."""
    narrowed = (_narrowed(session, c) if c.replaced.num_rows else c for c in changes.values())
    return {change.table: change for change in narrowed if change.rows.num_rows}


def _narrowed(session: Reader, change: Change) -> Change:
    """To the records, or groups, whose rows are not the stored ones, counted with their repeats."""
    table = change.table
    names = [name for name in change.rows.column_names if name not in table.volatile]
    key = [ACCOUNT, *matching_columns(table)]
    stored = session.matching(table, change.rows, names, hint=_times_of(table, change.replaced))
    stored = semi_join(stored, change.rows, key)
    # Rows that only come in another order are the same, unless their lists refer to their places.
    if POSITION in table.key and not any(
        name.startswith(f"{table.name}__") for name in session.table_names
    ):
        names = [name for name in names if name != POSITION]
    sides = [
        rows.select(names).append_column(_SIDE, pa.repeat(side, len(rows)))
        for rows, side in ((change.real_rows, 1), (stored, -1))
    ]
    sums = pa.concat_tables(sides).group_by(names, use_threads=False).aggregate([(_SIDE, "sum")])
    differing = sums.filter(pc.field(f"{_SIDE}_sum") != 0)
    return Change(table, semi_join(change.rows, differing, key), change.matches)


def _times_of(table: Table, stored: pa.Table) -> Sql:
    """Without it, each quiet sync would read every column of all history."""
    if not table.time or stored[table.time].null_count:
        return EVERY_ROW
    first, last = pc.min_max(stored[table.time]).as_py().values()
    return during(table.time, Span(first, min(last, END_OF_TIME) + SECOND))
