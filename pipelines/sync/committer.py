"""Writes pending loads to the warehouse: first the rows, then the cursors that vouch for them."""

import gc
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow as pa

from ...sources.common import Provider, Table
from ...sources.common.core.account import Account
from ...sources.common.core.times import now
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.records.batches import Batch
from ...sources.registry import PROVIDERS
from ..models.refresh import refresh_ledger
from ..models.staleness import mark_outdated, tracking_staleness
from ..models.tables import LEDGER_STATE, LEDGER_TABLES
from ..models.user_files import FileProblems
from ..pricing.settings import LedgerSettings
from ..warehouse import Session, Warehouse
from ..warehouse.changes import Change
from ..warehouse.dlt_schema import Layout
from ..warehouse.loader import load, plan_changes
from .account_rows import delete_rows
from .account_states import update_states
from .admission import Admission
from .bookkeeping import SYNC_RUNS, AccountId, FeedId, SavedCursor, api_coverage, save_cursors
from .catalog import FEEDS, TABLES, prepare, stored_catalog
from .load_queue import PendingLoad
from .proof import RECONCILIATIONS, DayResult, save_results
from .results import AccountResult
from .same_history import replaces_other_records, twins_in_load

log = logging.getLogger("usagehouse")

_ROWS_BEFORE_GC = 10_000


class Committer:
    def __init__(
        self,
        warehouse: Warehouse,
        working_folder: Path,
        ledger: LedgerSettings,
        accounts: Sequence[Account] = (),
    ) -> None:
        self._ledger = ledger
        self._warehouse = warehouse
        self._folder = working_folder
        self._accounts = {AccountId.of(account): account for account in accounts}
        # Read-only where possible, so that a warehouse of a newer format stays untouched.
        with warehouse.reading() if warehouse.exists else warehouse.writing() as session:
            session.require_readable(table.name for table in TABLES)
            self.admission = Admission(accounts, session)
            self.catalog = stored_catalog(session, {a.provider for a in self.admission.active})
            stored = session.relation_names
        if not stored and not warehouse.has_been_run and not warehouse.is_scratch:
            log.warning(
                f"Usagehouse has never been run on a real {warehouse.destination} warehouse. "
                "`usagehouse check --deep` shows whether it gives the right results on yours."
            )
        self.results: dict[AccountId, AccountResult] = {}
        self.schema_changes: list[str] = []
        self.file_problems = FileProblems()
        self._rows_added: Counter[AccountId] = Counter()
        self._layout: Layout = {}
        self.doubted_keys = {AccountId.of(a) for a in accounts if self.admission.has_new_key(a)}
        """Accounts whose new key may not replace history that it has nothing in common with."""
        cursors = self.admission.cursors | self._reset_where_dropped(self.admission.cursors, stored)
        if LEDGER_STATE.name in stored and any(t.name not in stored for t in LEDGER_TABLES):
            with warehouse.writing() as session:
                mark_outdated(session)
        self.admission.cursors = cursors
        self.coverage = {feed: saved.coverage for feed, saved in cursors.items()}

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """With every table and column in place."""
        with self._warehouse.writing(self._folder) as session:
            if (layout := self.catalog.layout()) != self._layout:
                for column in prepare(session, layout):
                    log.warning("New column: %s", column)
                    self.schema_changes.append(column)
                self._layout = layout
            update_states(session, self.admission.take_unsaved())
            yield session

    def commit(self, pending: PendingLoad, *, last: bool) -> None:
        with self.writing() as session:
            refused = self._load(session, pending.batches)
            self._save_cursors(session, pending.coverage)
            finished = {AccountId(r.provider, r.account): r for r in pending.finished}
            self.results |= finished
            self._log(session, {*finished, *refused} & self.results.keys())
            if last:
                self.file_problems = refresh_ledger(session, self._ledger, api_coverage(session))

    def record(
        self,
        days: Sequence[DayResult],
        reconciled: Collection[AccountId],
        unlogged: Collection[AccountId],
    ) -> None:
        with self.writing() as session:
            save_results(session, days)
            update_states(session, {account: {"reconciled_at": now()} for account in reconciled})
            self._log(session, unlogged)

    def _load(self, session: Session, batches: dict[AccountId, list[Batch]]) -> list[AccountId]:
        """Returns the accounts that it has refused. Empties `batches`, to free their memory."""
        refused = []
        changes = self._plan(session, batches)
        while account := (
            self._refuse_a_twin(session, changes) or self._refuse_a_stranger(session, changes)
        ):
            refused.append(account)
            changes = self._plan(session, batches)
        batches.clear()
        is_large = sum(change.rows.num_rows for change in changes.values()) > _ROWS_BEFORE_GC
        for provider, change in _usage_changes(changes):
            added = change.rows_added
            self._rows_added.update({AccountId(provider.name, a): n for a, n in added.items()})
        with tracking_staleness(session, changes):
            load(session, changes)
        if is_large:  # the ledger and the next rows need the memory
            gc.collect()  # dlt leaves cycles that hold on to the rows
            pa.default_memory_pool().release_unused()
        return refused

    def _plan(
        self, session: Session, batches: Mapping[AccountId, list[Batch]]
    ) -> dict[Table, Change]:
        admitted = (own for name, own in batches.items() if name not in self.admission.refusals)
        return plan_changes(session, [batch for own in admitted for batch in own], self._layout)

    def _refuse_a_twin(self, session: Session, changes: Mapping[Table, Change]) -> AccountId | None:
        """Of two, the one that came with this run. What it has loaded so far is taken back."""
        for provider, change in _usage_changes(changes):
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

    def _refuse_a_stranger(
        self, session: Session, changes: Mapping[Table, Change]
    ) -> AccountId | None:
        for account in sorted(self.doubted_keys - self.admission.refusals.keys()):
            own = (change for p, change in _usage_changes(changes) if p.name == account.provider)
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
        tables = PROVIDERS[account.provider].usage_tables
        stored = sum(session.count(table.name, account=account.account) for table in tables)
        return account not in self.admission.refusals and stored == self._rows_added[account]

    def _save_cursors(self, session: Session, coverage: Mapping[FeedId, Coverage]) -> None:
        cursors = {}
        for feed in (feed for feed in coverage if feed.owner not in self.admission.refusals):
            roots = FEEDS[feed.feed].tables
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

    def _reset_where_dropped(
        self, cursors: dict[FeedId, SavedCursor], existing: set[str]
    ) -> dict[FeedId, SavedCursor]:
        """For every account, and saved before the table is made again: after that, nothing would
        show that its rows are missing.
        """
        resets = {
            feed: replace(saved, coverage=saved.coverage.to_rebuild(), tables=[])
            for feed, saved in cursors.items()
            if not existing.issuperset(saved.tables)
        }
        for table in sorted({name for feed in resets for name in cursors[feed].tables} - existing):
            log.warning("The table %s is gone. Rebuilding it from what the provider has.", table)
        if resets:
            with self._warehouse.writing() as session:
                for account in {f.owner for f in resets if RECONCILIATIONS.name in existing}:
                    session.delete(RECONCILIATIONS, account._asdict())
                save_cursors(session, resets)
        return resets


def _usage_changes(changes: Mapping[Table, Change]) -> Iterator[tuple[Provider, Change]]:
    for provider in PROVIDERS.values():
        yield from ((provider, changes[t]) for t in provider.usage_tables if t in changes)
