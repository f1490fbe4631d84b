"""Reads one account."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from ...sources.common.core.account import Account
from ...sources.common.core.errors import BadReply, ProviderError, Stopped, UsagehouseError
from ...sources.common.core.secrets import redact
from ...sources.common.core.times import now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ...sources.common.incremental.fan_in import Ended, FanIn
from ...sources.common.incremental.feed import Feed, FeedReader, Notice
from ...sources.common.records.batches import Batch
from ...sources.common.records.columns import to_column
from ...sources.common.records.tables import NUMBER, REJECTED_RECORDS, Catalog
from ...sources.common.transport.http import Api, few_retries
from ...sources.registry import PROVIDERS
from .bookkeeping import FeedId
from .load_queue import LoadQueue
from .results import AccountResult

log = logging.getLogger("usagehouse")

OnProgress = Callable[[AccountResult, float], None]
"""Called from any thread with an account's result so far, and the share that is read."""


@dataclass(frozen=True)
class RunContext:
    run_id: str
    catalog: Catalog
    coverage: Mapping[FeedId, Coverage]
    load_queue: LoadQueue
    stop: threading.Event
    on_progress: OnProgress


class Worker:
    def __init__(self, account: Account, backfill: Backfill | None, run: RunContext) -> None:
        self._account = account
        self._provider = PROVIDERS[account.provider]
        self._backfill = backfill
        self._run = run
        self.result = AccountResult(
            run_id=run.run_id, provider=account.provider, account=account.name, started_at=now()
        )

    def run(self) -> None:
        """Never raises: one account's failure must not stop another."""
        errors: list[str] = []
        try:
            with self._provider.connect(self._account, self._run.stop) as api:
                try:
                    self._read_all(api, errors)
                finally:
                    self.result.requests = api.requests
        except Stopped:
            return
        except UsagehouseError as error:
            errors.append(str(error))
        except Exception as error:
            log.debug("%s failed unexpectedly", self._account, exc_info=True)
            errors.append(redact(f"Unexpected {type(error).__name__}: {error}"))
        self.result = replace(
            self.result,
            status="failed" if errors else "ok",
            error=" ".join(dict.fromkeys(errors)) or None,
            finished_at=now(),
        )
        try:
            self._run.on_progress(self.result, 1.0)
        finally:  # or the sync would wait for this account for ever
            self._run.load_queue.put_result(self.result)

    def _read_all(self, api: Api, errors: list[str]) -> None:
        self._run.on_progress(self.result, 0.0)
        waiting, readers = list(self._provider.feeds), {}
        with FanIn[Feed, Batch | Coverage | Notice]() as producers:
            while waiting or producers.running:
                if waiting and len(producers.running) < api.concurrency():
                    feed = waiting.pop(0)
                    coverage = self._run.coverage.get(self._id(feed), Coverage())
                    readers[feed] = FeedReader(feed, api, coverage, self._backfill)
                    producers.start(feed, partial(readers[feed].run, self._run.catalog))
                for feed, item in producers.take():
                    if not isinstance(item, Ended):
                        self._deliver(feed, item, readers[feed])
                    elif isinstance(item.error, BadReply):
                        errors.append(str(item.error))
                    elif item.error:
                        raise item.error
                    self.result.requests = api.requests
                    done = sum(reader.progress for reader in readers.values())
                    self._run.on_progress(self.result, done / len(self._provider.feeds))
        if not errors and not self._backfill:
            self._read_balance(api)

    def _deliver(self, feed: Feed, item: Batch | Coverage | Notice, reader: FeedReader) -> None:
        if isinstance(item, Batch):
            self._run.load_queue.put_batch(item)
            if item.table is REJECTED_RECORDS:
                self.result.rows_rejected += item.records
            elif item.table is self._provider.table:
                self.result.rows_read += item.records
        elif isinstance(item, Coverage):
            self._run.load_queue.put_coverage(self._id(feed), item)
            if feed.table is self._provider.table and (read := reader.read.hull):
                self.result.range_start, self.result.range_end = read.start, read.end
        else:
            log.warning("%s: %s", self._account, item.text)

    def _id(self, feed: Feed) -> FeedId:
        return FeedId(self._account.provider, self._account.name, feed.table.name)

    def _read_balance(self, api: Api) -> None:
        try:
            with few_retries():
                balance = self._provider.balance(api) if self._provider.balance else None
        except ProviderError as error:
            log.info("%s: going on without the balance. %s", self._account, error)
            return
        if balance:
            self.result.balance = to_column([balance.amount], NUMBER)[0][0].as_py()
            self.result.balance_unit = balance.unit
