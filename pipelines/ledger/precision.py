"""Room for bills in won, rupiah or dong.

38 digits cannot hold both such sums and the 28 decimals that some providers send. So `cost` has 28
for as long as the ledger fits in them, and 18 otherwise.
"""

from decimal import Decimal

from ...sources.common import NUMBER, PRECISE_NUMBER
from ...sources.common.records.tables import arrow_types
from ..state.builds import mark_outdated
from ..warehouse import Column, Reader, Session, Sql
from ..warehouse.statement import as_decimal
from .models import DAILY_USAGE, MODELS
from .tags import tag_columns

ROOM = 9_900_000_000
"""For all costs without their signs. Just under what 28 decimals leave, since they are rounded."""


class CostOverflow(Exception):
    pass


def has_large_costs(session: Reader) -> bool:
    stored = session.columns((DAILY_USAGE.name,)).get(DAILY_USAGE.name, {})
    return bool(arrow_types(stored).get("cost") == NUMBER)


def magnitude(session: Reader, rows: Sql) -> Decimal:
    """The most that any sum of these rows' costs can come to."""
    query = "SELECT sum(abs($whole)) AS size FROM ($rows) AS costs WHERE abs(cost) >= 1"
    [row] = session.rows(query, whole=as_decimal(Column("cost"), 0), rows=rows)
    return Decimal(row["size"] or 0)


def change_precision(session: Session, *, has_large_costs: bool) -> None:
    """All of the ledger is then to be built again."""
    kind = NUMBER if has_large_costs else PRECISE_NUMBER
    tags = tag_columns(session)
    costs = {
        model.typed(has_large_costs=has_large_costs, tags=tags): model.cost_columns
        for model in MODELS
        if model.cost_columns
    }
    with session.retyping(costs, kind):
        mark_outdated(session)
        for table, names in costs.items():
            if table.name in session.table_names:
                session.retype(table, [n for n in names if n in session.column_names(table)], kind)
