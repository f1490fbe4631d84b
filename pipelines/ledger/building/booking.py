"""Fills `bookings`, which nothing builds again."""

from datetime import date
from decimal import Decimal

from ....sources.common import Table
from ....sources.files.amounts import total
from ...state.builds import read_states, save_states
from ...state.closes import BOOKINGS, OPEN_ADJUSTMENTS
from ...warehouse import Session, Sql, equal
from ...warehouse.statement import EVERY_ROW, columns, rows_in, union
from ..models import BOOKED_SPEND, DAILY_USAGE
from ..partition import for_all_providers
from ..periods import Days
from ..storing import LedgerDiffers
from .queries import Queries


def book(session: Session, close_id: int, month: Days) -> Decimal:
    """The month's own spend and all open adjustments. Returns their total."""
    days = for_all_providers(month)
    own = Queries.as_built(session, read_states(session)).model(BOOKED_SPEND, days, [DAILY_USAGE])
    values = {"close_id": close_id, "names": columns(OPEN_ADJUSTMENTS.columns)}
    template = "SELECT CAST($close_id AS BIGINT) AS close_id, $names FROM ($rows) AS booked"
    parts = own, rows_in(OPEN_ADJUSTMENTS, EVERY_ROW)
    rows = union(Sql(template, rows=part, **values) for part in parts)
    session.overwrite(BOOKINGS, rows, is_ours := equal(close_id=close_id))

    def added(table: Table, where: Sql) -> Decimal:
        query = "SELECT sum(reporting_cost) AS cost FROM $table WHERE $where"
        return total(row["cost"] for row in session.rows(query, table=table, where=where))

    due = total([added(DAILY_USAGE.table, days.rows()), added(OPEN_ADJUSTMENTS, EVERY_ROW)])
    if (booked := added(BOOKINGS, is_ours)) != due:
        raise LedgerDiffers(f"Nothing was closed: {booked:f} would be booked, and {due:f} is due.")
    return booked


def mark_adjustments_stale(session: Session, close_id: int, month: date) -> None:
    """Those that change when that close begins, or ceases, to count."""
    months = {month}
    for table, where in ((BOOKINGS, equal(close_id=close_id)), (OPEN_ADJUSTMENTS, EVERY_ROW)):
        query = "SELECT DISTINCT usage_month FROM $table WHERE $where"
        months |= {row["usage_month"] for row in session.rows(query, table=table, where=where)}
    states = read_states(session).values()
    for state in states:
        state.mark_unsplit(months)
    save_states(session, states)
