"""Reads one account."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from ...sources.common import Provider
from ...sources.common.core.account import Account
from ...sources.common.core.errors import (
    BadReply,
    EndpointMissing,
    ProviderError,
    Stopped,
    UsagehouseError,
)
from ...sources.common.core.secrets import redact
from ...sources.common.core.times import Spans, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ...sources.common.incremental.fan_in import Ended, FanIn
from ...sources.common.incremental.feed import Feed, FeedReader, Notice
from ...sources.common.records.batches import Batch
from ...sources.common.records.columns import to_column
from ...sources.common.records.tables import NUMBER, REJECTED_RECORDS, Catalog
from ...sources.common.transport.http import Api, few_retries
from ..results import AccountResult
from ..state.accounts import AccountId, accounts_command
from ..state.cursors import FeedId
from .load_queue import LoadQueue

log = logging.getLogger("usagehouse")

OnProgress = Callable[[AccountResult, float], None]
"""Called from any thread with an account's result so far, and the share that is read."""


@dataclass(frozen=True)
class RunContext:
    run_id: str
    catalog: Catalog
    coverage: Mapping[FeedId, Coverage]
    load_queue: LoadQueue
    connect: Callable[[Account, threading.Event], Api]
    on_progress: OnProgress


class Worker:
    def __init__(
        self,
        provider: Provider,
        account: Account,
        backfill: Backfill | None,
        run: RunContext,
        so_far: AccountResult | None = None,
    ) -> None:
        """With `so_far`, this adds to an earlier read of the run, and keeps that one's status."""
        self._account = account
        self._provider = provider
        self._backfill = backfill
        self._run = run
        self._so_far = so_far
        self._refusal: str | None = None
        self.id = AccountId.of(account)
        self.stop = threading.Event()
        self.read = Spans()
        """Of the feed that holds the charges."""
        self.error: str | None = None
        self.result = (
            replace(so_far)
            if so_far
            else AccountResult(run_id=run.run_id, **self.id._asdict(), started_at=now())
        )

    def refuse(self, reason: str) -> None:
        self._refusal = reason
        self.stop.set()

    def run(self) -> None:
        """Never raises: one account's failure must not stop another."""
        errors: list[str] = []
        try:
            with self._run.connect(self._account, self.stop) as api:
                try:
                    self._read_all(api, errors)
                finally:
                    self._count_requests(api)
        except Stopped:
            if not self._refusal:
                return
        except UsagehouseError as error:
            errors.append(with_advice(error, self._account))
        except Exception as error:
            log.debug("%s failed unexpectedly", self._account, exc_info=True)
            errors.append(redact(f"Unexpected {type(error).__name__}: {error}"))
        self.error = self._refusal or " ".join(dict.fromkeys(errors)) or None
        self.result = replace(self.result, finished_at=now())
        if not self._so_far:
            self.result.status, self.result.error = "failed" if self.error else "ok", self.error
        try:
            self._run.on_progress(self.result, 1.0)
        finally:  # or the sync would wait for this account for ever
            self._run.load_queue.put_result(self.result)

    def _count_requests(self, api: Api) -> None:
        self.result.requests = api.requests + (self._so_far.requests if self._so_far else 0)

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
                    self._count_requests(api)
                    done = sum(reader.progress for reader in readers.values())
                    self._run.on_progress(self.result, done / len(self._provider.feeds))
        if not errors and not self._backfill:
            self._read_balance(api)

    def _deliver(self, feed: Feed, item: Batch | Coverage | Notice, reader: FeedReader) -> None:
        if isinstance(item, Batch):
            self._run.load_queue.put_batch(self.id, item)
            if item.table is REJECTED_RECORDS:
                self.result.rows_rejected += item.records
            elif item.table in self._provider.usage_tables:
                self.result.rows_read += item.records
        elif isinstance(item, Coverage):
            self._run.load_queue.put_coverage(self._id(feed), item)
            if feed.table is self._provider.table and (read := reader.read.hull):
                self.read, result = reader.read, self.result
                result.range_start = min(read.start, result.range_start or read.start)
                result.range_end = max(read.end, result.range_end or read.end)
        else:
            log.warning("%s: %s", self._account, item.text)

    def _id(self, feed: Feed) -> FeedId:
        return FeedId(*self.id, feed.table.name)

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


def with_advice(error: UsagehouseError, account: Account) -> str:
    if not isinstance(error, EndpointMissing):
        return str(error)
    retire = accounts_command("retire", account)
    return (
        f"{error} If the service has closed for good, {retire} keeps the history and stops asking."
    )
