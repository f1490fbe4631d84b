"""Room for bills in won, rupiah or dong.

38 digits cannot hold both such sums and the 28 decimals that some providers send. So `cost` keeps
its 28 until a ledger outgrows them, and has 18 from then on.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from ...sources.common import NUMBER, PRECISE_NUMBER, Table
from ...sources.common.records.tables import arrow_types
from ..warehouse import Session
from .tables import DAILY_USAGE, MODELS

ROOM = 10**9
"""A tenth of what 28 decimals leave, so that a user's own sums fit too."""
_OVERFLOW = re.compile(
    "overflow|out of range|could not cast|cannot be represented"
    "|out of representable range"  # Snowflake
    "|not in range|out of bounds|invalid (big)?numeric value",  # BigQuery
    re.IGNORECASE,
)


class NeedsRoom(Exception):
    pass


def has_large_costs(session: Session) -> bool:
    stored = session.columns((DAILY_USAGE.name,)).get(DAILY_USAGE.name, {})
    return bool(arrow_types(stored).get("cost") == NUMBER)


def with_large_costs(model: Table) -> Table:
    columns = {name: NUMBER if t == PRECISE_NUMBER else t for name, t in model.columns.items()}
    return replace(model, columns=columns)


def is_overflow(cause: str) -> bool:
    return bool(_OVERFLOW.search(cause))


def is_outgrown(session: Session, providers: Collection[str]) -> bool:
    names = ", ".join(map(session.dialect.literal, providers))
    [row] = session.rows(
        f"SELECT sum(abs({session.dialect.as_decimal('cost', 0)})) AS total "
        f"FROM {session.name(DAILY_USAGE.name)} WHERE provider IN ({names}) AND abs(cost) >= 1"
    )
    return bool((row["total"] or 0) >= ROOM)


def make_room(session: Session) -> None:
    """Mark the ledger as outdated first."""
    session.change_decimals(MODELS, PRECISE_NUMBER, NUMBER)
