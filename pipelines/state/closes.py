"""The months that have been closed, and what was booked for them."""

from dataclasses import asdict, dataclass
from datetime import date, datetime
from decimal import Decimal

from ...sources.common import DATE, INTEGER, NUMBER, TEXT, Table
from ...sources.common.core.errors import SettingsError
from ..warehouse import Reader, Session
from .columns import columns_of

BOOKED_BY = ("provider", "account", "product", "customer", "charge_type")
_BOOKED = {
    **dict.fromkeys(("booked_month", "usage_month"), DATE),
    **dict.fromkeys(BOOKED_BY, TEXT),
    "reporting_cost": NUMBER,
}


@dataclass(frozen=True)
class Close:
    """A row of `month_closes`."""

    close_id: int
    booked_month: date
    closed_at: datetime
    reopened_at: datetime | None
    total: Decimal
    currency: str
    timezone: str
    accepted: str | None
    """The user's reason, if it was closed against its checklist."""
    evidence: str
    """The checklist, as JSON."""
    prepaid: str
    """By provider, how much of its prepayments was booked before it, and with it. As JSON."""


MONTH_CLOSES = Table("month_closes", columns_of(Close), key=("close_id",), per_account=False)
"""A close's rows in the other tables count once it is listed here, which takes one commit."""
BOOKINGS = Table("bookings", {"close_id": INTEGER, **_BOOKED}, key=(), per_account=False)
OPEN_ADJUSTMENTS = Table("open_adjustments", _BOOKED, key=(), per_account=False)
"""By how much the ledger of the closed months has come to differ from their bookings."""
BOOKED_STATEMENTS = Table(
    "booked_statements",
    {"close_id": INTEGER, "customer": TEXT, "lines": TEXT},
    key=(),
    per_account=False,
)
CLOSE_TABLES = (MONTH_CLOSES, BOOKINGS, OPEN_ADJUSTMENTS, BOOKED_STATEMENTS)
"""They exist from the first close on."""


def all_closes(session: Reader) -> list[Close]:
    """Also those that were reopened."""
    return sorted(
        (Close(**row) for row in session.all_rows(MONTH_CLOSES)), key=lambda c: c.close_id
    )


def closed_months(session: Reader) -> dict[date, Close]:
    """They follow each other without a gap."""
    return {close.booked_month: close for close in all_closes(session) if not close.reopened_at}


def save_close(session: Session, close: Close) -> None:
    session.upsert(MONTH_CLOSES, [asdict(close)])


def refuse_other_books(session: Reader, timezone: str | None, currency: str | None) -> None:
    closed = (
        closed_months(session) if (timezone or currency) and session.may_read(MONTH_CLOSES) else {}
    )
    for close in list(closed.values())[-1:]:
        for name, booked, given in (
            ("timezone", close.timezone, timezone),
            ("reporting_currency", close.currency, currency),
        ):
            if given not in (None, booked):
                raise SettingsError(
                    f"The setting {name} is {given}, but the closed months are in {booked}. "
                    f"Nothing was changed. Set it back to {booked}. To change it, first reopen "
                    f"every month, beginning with `usagehouse close {close.booked_month:%Y-%m} "
                    "--reopen`. `usagehouse copy` can keep the books as they are."
                )
