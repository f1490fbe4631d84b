"""Writes pending loads to the warehouse: first the rows, then the cursors that vouch for them."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace

from ...sources.common import Provider, Registry, Table
from ...sources.common.core.account import Account
from ...sources.common.core.times import now
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.records.batches import Batch
from ..accounts.admission import Admission
from ..accounts.rows import delete_rows
from ..accounts.same_history import replaces_other_records, twins_in_load
from ..ledger.staleness import tracking_staleness
from ..results import AccountResult
from ..state.accounts import AccountId, update_states
from ..state.cursors import FeedId, SavedCursor, resets_for_dropped_tables, save_cursors
from ..state.forgotten import Forgotten
from ..state.proofs import DayResult, save_results
from ..state.runs import SYNC_RUNS
from ..state.scrubbing import scrubbed
from ..warehouse import Session, equal
from ..warehouse.bulk import free_memory
from ..warehouse.changes import Change
from ..warehouse.planning import plan_changes, without_unchanged
from ..writer import Writer
from .load_queue import PendingLoad

log = logging.getLogger("usagehouse")

_ROWS_BEFORE_GC = 10_000


class Committer:
    def __init__(self, writer: Writer, accounts: Sequence[Account]) -> None:
        self._writer = writer
        self._accounts = {AccountId.of(account): account for account in accounts}
        with writer.reading() as session:
            self.providers = session.providers
            self.admission = Admission(self.providers, accounts, session)
            self.catalog = writer.catalog(session, {a.provider for a in self.admission.active})
            resets = resets_for_dropped_tables(session)

        self.results: dict[AccountId, AccountResult] = {}
        self.doubted_keys = {AccountId.of(a) for a in accounts if self.admission.has_new_key(a)}
        """Accounts whose new key may not replace history that it has nothing in common with."""
        self.admission.cursors |= resets
        self.coverage = {feed: saved.coverage for feed, saved in self.admission.cursors.items()}
        self._rows_added: Counter[AccountId] = Counter()

    def commit(self, pending: PendingLoad, *, last: bool) -> None:
        with self._writer.changing() if last else self._writer.saving() as session:
            update_states(session, self.admission.take_unsaved())
            refused = self._load(session, pending.batches)
            self._save_cursors(session, pending.coverage)
            finished = {AccountId(r.provider, r.account): r for r in pending.finished}
            self.results |= finished
            self._log(session, {*finished, *refused} & self.results.keys())

    def record(
        self,
        days: Sequence[DayResult],
        reconciled: Collection[AccountId],
        unlogged: Collection[AccountId],
    ) -> None:
        with self._writer.saving() as session:
            save_results(session, days)
            update_states(session, {account: {"reconciled_at": now()} for account in reconciled})
            self._log(session, unlogged)

    def _load(self, session: Session, batches: dict[AccountId, list[Batch]]) -> list[AccountId]:
        """Returns the accounts that it has refused. Empties `batches`, to free their memory."""
        refused = []
        if forgotten := Forgotten.stored(session):  # afresh, since another worker may add one
            forgotten.require_finished()
            for own in batches.values():
                own[:] = (replace(b, data=scrubbed(b.table, b.data, forgotten)) for b in own)
        changes = self._plan(session, batches)
        while account := (
            self._reject_repeated_account(session, changes)
            or self._reject_changed_key(session, changes)
        ):
            refused.append(account)
            changes = self._plan(session, batches)
        batches.clear()
        changes = without_unchanged(session, changes)
        is_large = sum(change.rows.num_rows for change in changes.values()) > _ROWS_BEFORE_GC
        for provider, change in _usage_changes(self.providers, changes):
            added = change.rows_added
            self._rows_added.update({AccountId(provider.name, a): n for a, n in added.items()})
        with tracking_staleness(session, changes):
            self._writer.warehouse.loader(session).load(changes)
        if is_large:  # the ledger and the next rows need the memory
            free_memory()
        return refused

    def _plan(
        self, session: Session, batches: Mapping[AccountId, list[Batch]]
    ) -> dict[Table, Change]:
        admitted = (own for name, own in batches.items() if name not in self.admission.refusals)
        return plan_changes(
            session, [batch for own in admitted for batch in own], self._writer.migrated
        )

    def _reject_repeated_account(
        self, session: Session, changes: Mapping[Table, Change]
    ) -> AccountId | None:
        """Of two, the one that came with this run. What it has loaded so far is taken back."""
        for provider, change in _usage_changes(self.providers, changes):
            twins = twins_in_load(session, provider, change)
            pairs = [[AccountId(provider.name, name) for name in names] for names in twins]
            if not pairs:
                continue
            order = list(self._accounts)
            pair = max(pairs, key=lambda accounts: order.index(accounts[0]))
            new = [a for a in order if a in pair and self._is_new(session, a)]
            account = new[-1] if new else pair[0]
            [other] = set(pair) - {account}
            self.admission.refuse(account, other, "the same records as")
            if new:
                delete_rows(session, self.catalog, account, whole=False)
                del self._rows_added[account]
            return account
        return None

    def _reject_changed_key(
        self, session: Session, changes: Mapping[Table, Change]
    ) -> AccountId | None:
        for account in sorted(self.doubted_keys - self.admission.refusals.keys()):
            own = (
                change
                for p, change in _usage_changes(self.providers, changes)
                if p.name == account.provider
            )
            if replaces_other_records(session, own, account.account):
                self.admission.refuse_new_key(account)
                # With the old key's fingerprint, so that the next sync doubts it too.
                cursors = self.admission.cursors.items()
                save_cursors(
                    session, {feed: saved for feed, saved in cursors if feed.owner == account}
                )
                return account
        return None

    def _is_new(self, session: Session, account: AccountId) -> bool:
        tables = self.providers[account.provider].usage_tables
        stored = sum(session.count(table, equal(account=account.account)) for table in tables)
        return account not in self.admission.refusals and stored == self._rows_added[account]

    def _save_cursors(self, session: Session, coverage: Mapping[FeedId, Coverage]) -> None:
        cursors = {}
        for feed in (feed for feed in coverage if feed.owner not in self.admission.refusals):
            roots = self.providers.feeds[feed.feed].tables
            tables = [t.name for root in roots for t in (root, *self.catalog.children(root))]
            self.coverage[feed] = coverage[feed]
            self.admission.admit(feed.owner)
            credentials = self._accounts[feed.owner].fingerprint
            cursors[feed] = SavedCursor(coverage[feed], tables, credentials)
        update_states(session, self.admission.take_unsaved())
        save_cursors(session, cursors)

    def _log(self, session: Session, accounts: Iterable[AccountId]) -> None:
        rows = []
        for account in accounts:
            result = self.results[account]
            result.rows_added = self._rows_added[account]
            if refusal := self.admission.refusals.get(account):
                result.status, result.error = "failed", refusal
            self.admission.remember(account)
            rows.append(asdict(result))
        update_states(session, self.admission.take_unsaved())
        session.upsert(SYNC_RUNS, rows)


def _usage_changes(
    providers: Registry, changes: Mapping[Table, Change]
) -> Iterator[tuple[Provider, Change]]:
    for provider in providers.values():
        yield from ((provider, changes[t]) for t in provider.usage_tables if t in changes)
