"""Ceasing to ask a provider for what it will never give: a whole account, or a gap in one."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import datetime

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import EPOCH, Span, Spans, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ..accounts.listing import is_only_imported, require_known, stored_accounts
from ..ledger.inputs.uninstalled import require_installed
from ..state.accounts import AccountId, retired_accounts, update_states
from ..state.cursors import FeedId, save_cursors, saved_cursors, uninstalled_providers
from ..state.proofs import ACCEPTED, RECONCILIATIONS, day_results, whole_day
from ..warehouse import Session, Warehouse
from ..writer import writing
from .rename_and_remove import refuse_while_changing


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
        require_installed(session, [account.provider])
        differing = [
            result
            for day, result in day_results(session, account).items()
            if result.status == "differing" and whole_day(day) & bounds
        ]
        accepted, cursors = Spans(), {}
        for feed, saved in saved_cursors(session).items():
            if feed.owner != account or not session.providers.feeds[feed.feed].has_history:
                continue
            gaps = _unread(saved.coverage, start_date, within.until) & [bounds]
            if feed == FeedId.main(account, session.providers):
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
    with writing(warehouse, [account]) as writer:
        with writer.reading() as reader:
            refuse_while_changing(reader, account)
            stored = stored_accounts(reader)
            require_known(account, {*stored, *also_known}, reader.providers)
            is_api = account in also_known or account.provider in uninstalled_providers(reader)
            if not is_api and is_only_imported(stored[account], reader.providers):
                raise SettingsError(f"{account} comes from files, so no sync asks for it.")
        with writer.saving() as session:
            yield session
