"""Writes pending loads to the warehouse: first the rows, then the cursors that vouch for them."""

import gc
import logging
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow as pa

from ...sources.common.incremental.coverage import Coverage
from ...sources.common.records.batches import Batch
from ...sources.common.records.tables import REJECTED_RECORDS, Catalog
from ...sources.registry import PROVIDERS
from ..models.refresh import refresh_ledger
from ..models.staleness import read_states, save_states, tracking_staleness
from ..models.tables import DAILY_USAGE, LEDGER_STATE, LEDGER_TABLES
from ..pricing.settings import LedgerSettings
from ..warehouse import Session, Warehouse
from ..warehouse.dlt_schema import Layout
from ..warehouse.format import WAREHOUSE_FORMAT, record_format
from ..warehouse.loader import create_missing, load, plan_changes
from . import bookkeeping
from .bookkeeping import FeedId, SavedCursor, save_cursors, saved_cursors
from .load_queue import PendingLoad

log = logging.getLogger("usagehouse")

_ROWS_BEFORE_GC = 10_000
_FEEDS = {feed.table.name: feed for provider in PROVIDERS.values() for feed in provider.feeds}
TABLES = (
    *(table for feed in _FEEDS.values() for table in feed.tables),
    REJECTED_RECORDS,
    *bookkeeping.TABLES,
    WAREHOUSE_FORMAT,
    *LEDGER_TABLES,
)
_GROWING_TABLES = (*_FEEDS, REJECTED_RECORDS.name, DAILY_USAGE.name)


class Committer:
    def __init__(self, warehouse: Warehouse, working_folder: Path, ledger: LedgerSettings) -> None:
        self._ledger = ledger
        self._warehouse = warehouse
        self._folder = working_folder
        # Read-only where possible, so that a warehouse of a newer format stays untouched.
        with warehouse.reading() if warehouse.exists else warehouse.writing() as session:
            stored = session.columns(tuple(table.name for table in TABLES))
            session.require_readable(table.name for table in TABLES)
            cursors = saved_cursors(session)
        self.catalog = Catalog(TABLES, stored)
        self._rows_added: Counter[tuple[str, str]] = Counter()
        """By provider and account."""
        self._layout: Layout = {}
        self.schema_changes: list[str] = []
        self.rate_card_error: str | None = None
        cursors |= self._reset_where_dropped(cursors, set(stored))
        if LEDGER_STATE.name in stored and any(t.name not in stored for t in LEDGER_TABLES):
            with warehouse.writing() as session:
                states = read_states(session).values()  # so that all of it is built again
                save_states(session, [replace(state, models=None) for state in states])
        self.coverage = {feed: saved.coverage for feed, saved in cursors.items()}

    def commit(self, pending: PendingLoad, *, last: bool) -> None:
        cursors = {
            feed: self._to_save(feed, coverage) for feed, coverage in pending.coverage.items()
        }
        with self._warehouse.writing(self._folder) as session:
            layout = self.catalog.layout()
            if layout != self._layout:
                self._prepare(session, layout)
            self._load(session, pending.batches, layout)
            for result in pending.finished:
                result.rows_added = self._rows_added[result.provider, result.account]
            save_cursors(session, cursors)
            session.upsert(bookkeeping.SYNC_RUNS, [asdict(result) for result in pending.finished])
            if last:
                self.rate_card_error = refresh_ledger(session, self._ledger)

    def _load(self, session: Session, batches: list[Batch], layout: Layout) -> None:
        changes = plan_changes(session, batches, layout)
        is_large = sum(batch.data.num_rows for batch in batches) > _ROWS_BEFORE_GC
        batches.clear()
        for name, provider in PROVIDERS.items():
            if provider.table in changes:
                added = changes[provider.table].rows_added
                self._rows_added.update({(name, account): n for account, n in added.items()})
        with tracking_staleness(session, changes):
            load(session, changes)
        if is_large:  # the ledger and the next rows need the memory
            gc.collect()  # dlt leaves cycles that hold on to the rows
            pa.default_memory_pool().release_unused()

    def _prepare(self, session: Session, layout: Layout) -> None:
        for column in create_missing(session, layout):
            log.warning("New column: %s", column)
            self.schema_changes.append(column)
        record_format(session)
        session.allow_deletes(layout)
        session.create_indexes(table for table in layout if table.name.startswith(_GROWING_TABLES))
        self._layout = layout

    def _to_save(self, feed: FeedId, coverage: Coverage) -> SavedCursor:
        tables = (
            t for root in _FEEDS[feed.feed].tables for t in (root, *self.catalog.children(root))
        )
        return SavedCursor(coverage, [table.name for table in tables])

    def _reset_where_dropped(
        self, cursors: dict[FeedId, SavedCursor], existing: set[str]
    ) -> dict[FeedId, SavedCursor]:
        """For every account, and saved before the table is made again: after that, nothing would
        show that its rows are missing.
        """
        resets = {
            feed: SavedCursor(saved.coverage.to_rebuild(), [])
            for feed, saved in cursors.items()
            if not existing.issuperset(saved.tables)
        }
        for table in sorted({name for feed in resets for name in cursors[feed].tables} - existing):
            log.warning("The table %s is gone. Rebuilding it from what the provider has.", table)
        if resets:
            with self._warehouse.writing() as session:
                save_cursors(session, resets)
        return resets
