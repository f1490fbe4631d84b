"""The alerts that have been posted."""

from itertools import product
from typing import Any

from ...sources.common import TEXT, TIME, Table
from ..warehouse import Reader, Session
from ..warehouse.session import as_rows
from .accounts import AccountChange

ALERTS_SENT = Table(
    "alerts_sent",
    {"alert_id": TEXT, "message": TEXT, "sent_at": TIME},
    key=("alert_id",),
    per_account=False,
)


def sent_alerts(session: Reader) -> dict[str, dict[str, Any]]:
    return {row["alert_id"]: row for row in session.all_rows(ALERTS_SENT)}


def move_sent_alerts(session: Session, change: AccountChange) -> None:
    """So that a renamed account's alerts are not posted again."""
    sent = sent_alerts(session)
    old, *new = map(str, change.accounts)
    own = [sent.pop(key) for key in list(sent) if f":{old}:" in key]
    for row, name in product(own, new):
        row |= {column: row[column].replace(old, name) for column in ("alert_id", "message")}
        sent[row["alert_id"]] = row
    if own:
        session.replace(ALERTS_SENT, as_rows(ALERTS_SENT, sent.values()))
