"""Each account's state, from the warehouse alone."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from ...sources.common.core.account import Account
from ...sources.common.core.times import Span, Spans, now
from ..warehouse import Reader, Sql
from .accounts import AccountId, account_states
from .cursors import SYNC_CURSORS, saved_cursors
from .proofs import Proof, proofs
from .runs import latest_runs


@dataclass
class AccountStatus:
    provider: str
    account: str
    covered_from: datetime | None = None
    covered_to: datetime | None = None
    cursor: datetime | None = None
    """Read without a gap up to here, in every feed of the account."""
    seconds_behind: int | None = None
    gaps: list[Span] = field(default_factory=list)
    unavailable: list[Span] = field(default_factory=list)
    unfinished_backfill: str | None = None
    last_status: str = "never synced"
    last_run_at: datetime | None = None
    last_success_at: datetime | None = None
    last_error: str | None = None
    last_error_at: datetime | None = None
    balance: Decimal | None = None
    balance_unit: str | None = None
    accepted_gaps: list[Span] = field(default_factory=list)
    retired_at: datetime | None = None
    reconciled_at: datetime | None = None
    proof: Proof | None = None


def account_statuses(session: Reader, configured: Iterable[Account] = ()) -> list[AccountStatus]:
    """As far as this database user may know them."""
    cursors = saved_cursors(session) if session.may_read(SYNC_CURSORS) else {}
    last = latest_runs(session)
    succeeded = latest_runs(session, Sql("status = 'ok'"))
    failed = latest_runs(session, Sql("error IS NOT NULL"))
    balances = latest_runs(session, Sql("balance IS NOT NULL"))

    states, proven = account_states(session), proofs(session)

    statuses = []
    for name in sorted(
        {*map(AccountId.of, configured), *last, *states, *(f.owner for f in cursors)}
    ):
        status = AccountStatus(*name, proof=proven.get(name, Proof(*name)))
        if state := states.get(name):
            status.retired_at, status.reconciled_at = state.retired_at, state.reconciled_at
        feeds = [saved.coverage for feed, saved in cursors.items() if feed.owner == name]
        if covered := Spans(span for feed in feeds for span in feed.covered).hull:
            status.covered_from, status.covered_to = covered.start, covered.end
        if feeds and all(feed.cursor for feed in feeds):
            status.cursor = min(filter(None, (feed.cursor for feed in feeds)))
            behind = max(0, int((now() - status.cursor).total_seconds()))
            status.seconds_behind = None if status.retired_at else behind
        status.gaps = list(Spans(span for feed in feeds for span in feed.gaps))
        status.unavailable = list(Spans(span for feed in feeds for span in feed.unavailable))
        status.accepted_gaps = list(Spans(span for feed in feeds for span in feed.accepted))
        status.unfinished_backfill = next((feed.backfill for feed in feeds if feed.backfill), None)
        if run := last.get(name):
            status.last_status, status.last_run_at = run["status"], run["finished_at"]
        if run := succeeded.get(name):
            status.last_success_at = run["finished_at"]
        if run := failed.get(name):
            status.last_error, status.last_error_at = run["error"], run["finished_at"]
        if run := balances.get(name):
            status.balance, status.balance_unit = run["balance"], run["balance_unit"]
        statuses.append(status)
    return statuses
