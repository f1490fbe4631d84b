"""What was booked for a month, and what has changed since."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from ...sources.common.core.times import DAY
from ...sources.files.amounts import EXACT, total
from ..ledger.periods import Days, month_of
from ..state.closes import BOOKED_BY
from ..warehouse.errors import WarehouseError
from ..warehouse.warehouse import digest
from .formatting import signed
from .ledger_reader import BOOKS, LedgerReader
from .query import Query, Sum

_MOST_NAMED = 3


@dataclass(frozen=True)
class SideBySide:
    name: str | None
    booked: Decimal
    current: Decimal
    change: Decimal


@dataclass(frozen=True)
class Adjustment:
    usage_month: date
    provider: str
    cost: Decimal


@dataclass(frozen=True)
class Books:
    month: date
    closed_at: datetime | None
    accepted: str | None
    usage: SideBySide | None
    """The month's own spend, once it is closed."""
    by: str
    rows: list[SideBySide]
    adjustments: list[Adjustment]
    """Of earlier months, which this one's books have beside its own spend."""


@dataclass(frozen=True)
class Restatement:
    usage_month: date
    version: str
    """Another for each further change."""
    message: str


def books(ledger: LedgerReader, period: Days, by: str | None) -> Books | None:
    """None unless the period is a month, or one to date, that closing has touched."""
    month = month_of(period.first)
    if not ledger.closes or period not in (month, Days(month.first, ledger.today) & month):
        return None
    by, adjusted = by if by in BOOKED_BY else "provider", adjustments(ledger, month)
    if not (close := ledger.closes.get(month.first)):
        return Books(month.first, None, None, None, by, [], adjusted) if adjusted else None
    require_whole(ledger, month)
    sums = {"booked": Sum(days=month, where={"booked_month": month.first}), "now": Sum(days=month)}
    keys = ["provider", by] if by in ("account", "product") else [by]
    rows = [
        _side_by_side("/".join(filter(None, map(row.get, keys))) or None, row["booked"], row["now"])
        for row in ledger.totals(Query([month], keys, sums, of=BOOKS))
    ]
    rows.sort(key=lambda row: (-abs(row.change), -row.booked))
    whole = _side_by_side(None, total(r.booked for r in rows), total(r.current for r in rows))
    return Books(month.first, close.closed_at, close.accepted, whole, by, rows, adjusted)


def adjustments(ledger: LedgerReader, month: Days) -> list[Adjustment]:
    rows = adjustment_rows(ledger, month, ["provider"])
    return [Adjustment(**row) for row in rows]


def adjustment_rows(ledger: LedgerReader, month: Days, by: Sequence[str]) -> list[dict[str, Any]]:
    """What `month` books for earlier ones, each with its `usage_month` and its `cost`."""
    if not ledger.closes:
        return []
    earlier, where = Days(min(ledger.closes), month.first - DAY), {"booked_month": month.first}
    rows = ledger.totals(Query([earlier], ["usage_month", *by], {"cost": Sum()}, where, of=BOOKS))
    return [row for row in rows if row["cost"]]


def require_whole(ledger: LedgerReader, month: Days) -> None:
    """Nothing could build a closed month's bookings again."""
    where, closed_at = {"booked_month": month.first}, ledger.closes[month.first].total
    rows = ledger.totals(Query([], ["booked_month"], {"cost": Sum()}, where, of=BOOKS))
    if (found := total(row["cost"] for row in rows)) != closed_at:
        raise WarehouseError(
            f"{month.first:%B %Y} was closed at {closed_at.normalize(EXACT):f}, and its rows in "
            f"the table bookings add up to {found.normalize(EXACT):f}. Something else has changed "
            "them. Restore a backup, or reopen the month and close it again."
        )


def restatements(ledger: LedgerReader) -> Iterator[Restatement]:
    """Those that no close has booked yet."""
    if not ledger.closes:
        return
    first_open, by_month = month_of(month_of(max(ledger.closes)).last + DAY), defaultdict(list)
    for row in adjustment_rows(ledger, first_open, BOOKED_BY):
        by_month[row["usage_month"]].append(row)
    for month, rows in by_month.items():
        # Without the account, so that a new name is no news.
        moves = _moves(rows, "provider", "product", "customer", "charge_type")
        version = digest(f"{first_open.first} {sorted(map(str, moves))}")
        yield Restatement(month, version, _message(ledger, month, first_open.first, rows))


def _message(ledger: LedgerReader, month: date, booked_in: date, rows: list[dict[str, Any]]) -> str:
    def named(*by: str, nameless: str = "") -> str:
        moves = _moves(rows, *by)
        said = [f"{name or nameless} {signed(cost)}" for name, cost in moves[:_MOST_NAMED]]
        more = f" and {len(moves) - len(said):,} more" * (len(moves) > len(said))
        return ", ".join(said) + more

    change = total(row["cost"] for row in rows)
    parts = [named("provider", "account", "product") or named("provider", "charge_type")]
    if any(row["customer"] for row in rows) and (whose := named("customer", nameless="no one")):
        parts.append(f"for {whose}")
    what = f"changed by {signed(change, ledger.currency)}" if change else "been divided up anew"
    return (
        f"{month:%B %Y} is closed, and its spend has since {what}: "
        f"{'; '.join(filter(None, parts)) or 'between products and customers'}. "
        f"That is booked as an adjustment in {booked_in:%B %Y}."
    )


def _moves(rows: Sequence[dict[str, Any]], *by: str) -> list[tuple[str, Decimal]]:
    """The largest come first."""
    costs = defaultdict(list)
    for row in rows:
        costs["/".join(filter(None, map(row.get, by)))].append(row["cost"])
    moves = ((name, total(own).normalize(EXACT)) for name, own in costs.items())
    return sorted((move for move in moves if move[1]), key=lambda move: (-abs(move[1]), move[0]))


def _side_by_side(name: str | None, booked: Decimal, current: Decimal) -> SideBySide:
    return SideBySide(name, booked, current, EXACT.subtract(current, booked))
