"""The single records behind a total."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ...sources.files.amounts import total
from ..ledger.inputs.imported import DATE_MARGIN
from ..ledger.models import DAILY_USAGE, USAGE_RECORDS
from ..ledger.partition import Partition
from ..ledger.periods import Days
from ..warehouse import all_of
from ..warehouse.statement import columns
from .ledger_reader import LedgerReader
from .query import matching, within

COLUMNS = (
    *("recorded_at", "provider", "account", "record_id", "product", "subject", "customer", "meter"),
    *("quantity", "unit", "cost_basis", "charge_type", "reporting_cost"),
)
_BY_DAY = """
    SELECT usage_date, sum(record_count) AS records, sum(reporting_cost) AS cost
    FROM $days WHERE $where GROUP BY usage_date ORDER BY usage_date DESC
"""
_LATEST = """
    SELECT $names FROM $records WHERE $where
    ORDER BY usage_date DESC, recorded_at DESC, provider, account, record_id, meter LIMIT $most
"""


@dataclass(frozen=True)
class Records:
    rows: list[dict[str, Any]]
    """The latest come first."""
    count: int
    cost: Decimal
    """Of all `count`, before any of it is shared."""


def records(ledger: LedgerReader, period: Days, most: int) -> Records:
    """Reads only as many days as it takes."""
    session, scope = ledger.session, matching(ledger.scope)
    days = session.rows(_BY_DAY, days=DAILY_USAGE.table, where=all_of(within(period), scope))
    needed, lacking = [], most
    for day in days:
        if lacking > 0:
            needed.append(day["usage_date"])
        lacking -= int(day["records"])
    rows = []
    if needed:
        read = Partition("", needed[-1], needed[0], ledger.timezone)
        where = all_of(read.rows(), read.timed("recorded_at", DATE_MARGIN), scope)
        values = {"names": columns(COLUMNS), "records": USAGE_RECORDS.table, "most": most}
        rows = session.rows(_LATEST, where=where, **values)
    return Records(rows, most - lacking, total(day["cost"] for day in days))
