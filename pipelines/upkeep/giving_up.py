"""Ceasing to ask a provider for what it will never give: a whole account, or a gap in one."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import datetime

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import EPOCH, Span, Spans, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ..pricing.settings import LedgerSettings
from ..sync.account_states import retired_accounts, update_states
from ..sync.audit import ACCEPTED, whole_day
from ..sync.bookkeeping import AccountId, save_cursors, saved_cursors
from ..sync.catalog import FEEDS
from ..sync.committer import Committer
from ..sync.proof import RECONCILIATIONS, day_results
from ..warehouse import Session, Warehouse
from .changes import refuse_while_changing
from .listing import require_known, stored_accounts


def set_retired(
    warehouse: Warehouse, account: AccountId, configured: Collection[AccountId], *, retired: bool
) -> None:
    with _editing(warehouse, account, configured) as session:
        if retired != (account in retired_accounts(session)):
            update_states(session, {account: {"retired_at": now() if retired else None}})


def accept_gaps(
    warehouse: Warehouse, account: AccountId, start_date: datetime | None, within: Backfill
) -> Spans:
    """Returns the gaps and the differing days that were not yet accepted."""
    bounds = Span(within.since or EPOCH, min(within.until or now(), now()))
    with _editing(warehouse, account) as session:
        differing = [
            result
            for day, result in day_results(session, account).items()
            if result.status == "differing" and whole_day(day) & bounds
        ]
        accepted, cursors = Spans(), {}
        for feed, saved in saved_cursors(session).items():
            if feed.owner != account or not FEEDS[feed.feed].has_history:
                continue
            gaps = _unread(saved.coverage, start_date, within.until) & [bounds]
            if feed == account.main_feed:
                gaps |= [whole_day(result.utc_day) for result in differing]
            accepted |= gaps
            coverage = replace(saved.coverage, accepted=saved.coverage.accepted | gaps)
            cursors[feed] = replace(saved, coverage=coverage)
        save_cursors(session, cursors)
        days = [
            replace(result, status="not checkable", detail=f"{ACCEPTED} ({result.detail})")
            for result in differing
        ]
        session.upsert(RECONCILIATIONS, list(map(asdict, days)))
    return accepted


def _unread(coverage: Coverage, start_date: datetime | None, until: datetime | None) -> Spans:
    """What follows the last range that was read is only new, unless the user says otherwise."""
    hull = coverage.known.hull
    start = min(
        filter(None, [start_date, coverage.origin, hull.start if hull else None]), default=None
    )
    end = until or (hull.end if hull else None)
    return Spans([Span(start, end)] if start and end else []) - coverage.known


@contextmanager
def _editing(
    warehouse: Warehouse, account: AccountId, also_known: Collection[AccountId] = ()
) -> Iterator[Session]:
    warehouse.require_existing()
    with warehouse.exclusive([str(account)]) as working_folder:
        with warehouse.reading() as session:
            refuse_while_changing(session, account)
            require_known(account, {*(stored := stored_accounts(session)), *also_known})
            if account not in also_known and stored[account].is_only_imported:
                raise SettingsError(f"{account} comes from files, so no sync asks for it.")
        with Committer(warehouse, working_folder, LedgerSettings()).writing() as session:
            yield session
