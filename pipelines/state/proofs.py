"""The stored results of reconciling, and how far they prove each account."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from typing import Literal

from ...sources.common import Span, Table
from ...sources.common.core.times import DAY, END_OF_TIME, midnight, now
from ...sources.common.records.tables import ACCOUNT
from ..warehouse import Reader, Session, equal
from .accounts import AccountId
from .columns import columns_of

DayStatus = Literal["tied", "repaired", "differing", "not checkable"]
ACCEPTED = "the difference was accepted"


@dataclass(frozen=True)
class DayResult:
    """A row of `reconciliations`."""

    provider: str
    account: str
    utc_day: date
    status: DayStatus
    detail: str | None
    checked_at: datetime
    repaired_at: datetime | None = None


RECONCILIATIONS = Table(
    "reconciliations", columns_of(DayResult, without=ACCOUNT), key=("provider", "utc_day")
)


@dataclass
class Proof:
    provider: str
    account: str
    proven_from: date | None = None
    proven_through: date | None = None
    """The last UTC day that ties before the first that differs."""
    unchecked_days: int = 0
    """Between those two."""
    differing_days: list[date] = field(default_factory=list)
    is_checked: bool = False

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}"

    def __str__(self) -> str:
        if self.proven_through:
            return str(self.proven_through)
        return (
            "no day" if self.differing_days else "not checkable" if self.is_checked else "not yet"
        )


def day_results(session: Reader, account: AccountId) -> dict[date, DayResult]:
    rows = session.all_rows(RECONCILIATIONS, equal(**account._asdict()))
    return {row["utc_day"]: DayResult(**row) for row in rows}


def save_results(
    session: Session, results: Sequence[DayResult], unless_checked_since: datetime = END_OF_TIME
) -> None:
    """A day that cannot be checked now keeps what an earlier check found. So does one that a sync
    has checked, and perhaps repaired, while these were gathered without a lock.
    """
    accounts = {AccountId(result.provider, result.account) for result in results}
    stored = {account: day_results(session, account) for account in accounts}
    rows = []
    for result in results:
        before = stored[AccountId(result.provider, result.account)].get(result.utc_day, result)
        if before is not result and unless_checked_since < before.checked_at <= now():
            continue
        if result.status != "not checkable" or before.status == "not checkable":
            rows.append(replace(result, repaired_at=result.repaired_at or before.repaired_at))
    session.upsert(RECONCILIATIONS, list(map(asdict, rows)))


def proofs(session: Reader) -> dict[AccountId, Proof]:
    """Only of accounts that have been reconciled."""
    if not (session.has(RECONCILIATIONS) and session.may_read(RECONCILIATIONS)):
        return {}
    days: dict[AccountId, dict[date, DayStatus]] = defaultdict(dict)
    for row in session.rows("SELECT provider, account, utc_day, status FROM $t", t=RECONCILIATIONS):
        days[AccountId(row["provider"], row["account"])][row["utc_day"]] = row["status"]
    return {account: _proof(account, statuses) for account, statuses in days.items()}


def _proof(account: AccountId, statuses: dict[date, DayStatus]) -> Proof:
    differing = sorted(day for day, status in statuses.items() if status == "differing")
    end = min(differing, default=date.max)
    tied = [day for day, status in statuses.items() if status in ("tied", "repaired") and day < end]
    proof = Proof(*account, differing_days=differing, is_checked=True)
    if tied:
        proof.proven_from, proof.proven_through = min(tied), max(tied)
        proof.unchecked_days = (max(tied) - min(tied)).days + 1 - len(tied)
    return proof


def describe_days(days: Sequence[date]) -> str:
    """They must be sorted."""
    return str(days[0]) if len(days) == 1 else f"{len(days)} days, {days[0]} to {days[-1]}"


def whole_day(day: date) -> Span:
    return Span(midnight(day), midnight(day) + DAY)
