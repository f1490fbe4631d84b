"""Reads accounts side by side, while one thread loads what they have so far."""

import queue
import threading
import time
import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from ...sources.common.core.account import Account
from ...sources.common.core.times import Spans, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ...sources.common.transport.http import Api
from ...sources.common.transport.pacer import Pacer
from ..results import AccountResult
from ..state.accounts import AccountId
from ..state.cursors import FeedId
from ..state.proofs import DayResult
from ..writer import Writer
from .committer import Committer
from .load_queue import LoadQueue
from .worker import OnProgress, RunContext, Worker

MAX_ACCOUNTS_AT_ONCE = 16
# What has been read is committed this often, or less often if commits are slow.
CHECKPOINT_SECONDS = 2.0
_READING_PER_COMMIT = 4
_JOIN_TIMEOUT_SECONDS = 1.0

Job = tuple[Account, Backfill | None]


class Runner:
    """One run, which may read an account more than once and logs it as one."""

    def __init__(self, writer: Writer, accounts: Sequence[Account]) -> None:
        self.committer = Committer(writer, accounts)
        self.warehouse, self.providers = writer.warehouse, self.committer.providers
        self._run_id = uuid.uuid4().hex
        self._pacers: dict[AccountId, Pacer] = {}
        self._just_read: dict[AccountId, Spans] = {}
        self._unlogged: set[AccountId] = set()

    @property
    def results(self) -> Mapping[AccountId, AccountResult]:
        return self.committer.results

    def coverage(self, account: AccountId) -> Coverage:
        return self.committer.coverage.get(FeedId.main(account, self.providers), Coverage())

    def just_read(self, account: AccountId) -> Spans:
        return self._just_read.get(account, Spans())

    def reconciled_at(self, account: AccountId) -> datetime | None:
        return self.committer.admission.state(account).reconciled_at

    def connect(self, account: Account, stop: threading.Event) -> Api:
        pacer = self._pacers.setdefault(AccountId.of(account), Pacer(account.requests_per_second))
        return self.providers[account.provider].connect(account, stop, pacer)

    def count_requests(self, account: AccountId, requests: int) -> None:
        if result := self.results.get(account):
            result.requests, result.finished_at = result.requests + requests, now()
            self._unlogged.add(account)

    def read(self, jobs: Sequence[Job], on_progress: OnProgress) -> None:
        """Ends by bringing the ledger up to date. Setting `warehouse.stop` commits what has been
        read and returns.
        """
        before = dict(self.committer.coverage)
        for worker in self._read(jobs, on_progress):
            earlier = before.get(FeedId.main(worker.id, self.providers), Coverage()).covered
            # Where every sync reads weeks again, that must not stand in for the proof.
            is_routine = self.providers[worker.id.provider].has_daily_totals
            self._just_read[worker.id] = worker.read - (earlier if is_routine else ())

    def repair(self, jobs: Sequence[Job]) -> dict[AccountId, str]:
        """Returns the errors. They fail no account whose own read has succeeded."""
        workers = self._read(jobs, lambda result, done: None) if jobs else []
        return {worker.id: worker.error for worker in workers if worker.error}

    def record(self, days: Sequence[DayResult], reconciled: Collection[AccountId] = ()) -> None:
        if days or reconciled:
            self.committer.record(days, reconciled, self._unlogged)

    def _read(self, jobs: Sequence[Job], on_progress: OnProgress) -> list[Worker]:
        committer = self.committer
        load_queue = LoadQueue(len(jobs), self.warehouse.loader.rows_per_load, self.warehouse.stop)
        coverage = dict(committer.coverage)
        run = RunContext(
            self._run_id, committer.catalog, coverage, load_queue, self.connect, on_progress
        )
        workers = [
            Worker(
                self.providers[account.provider],
                account,
                backfill,
                run,
                self.results.get(AccountId.of(account)),
            )
            for account, backfill in jobs
        ]
        self._stop_refused(workers)
        threads = _start(workers)
        try:
            self._commit_until_done(load_queue, workers)
        finally:
            for worker in workers:
                worker.stop.set()
            load_queue.close()
            # One that is waiting for a server is left to end by itself.
            deadline = time.monotonic() + _JOIN_TIMEOUT_SECONDS
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
        return workers

    def _commit_until_done(self, load_queue: LoadQueue, workers: Sequence[Worker]) -> None:
        ended: set[str] = set()
        timeout, last = CHECKPOINT_SECONDS, False
        while not last:
            pending, last = load_queue.take(timeout)
            ended |= set(map(str, pending.finished))
            if last:
                pending.finished += [
                    replace(worker.result, status="interrupted", finished_at=now())
                    for worker in workers
                    if str(worker.result) not in ended
                ]
            began = time.monotonic()
            self.committer.commit(pending, last=last)
            timeout = max(CHECKPOINT_SECONDS, _READING_PER_COMMIT * (time.monotonic() - began))
            self._stop_refused(workers)

    def _stop_refused(self, workers: Sequence[Worker]) -> None:
        for worker in workers:
            if refusal := self.committer.admission.refusals.get(worker.id):
                worker.refuse(refusal)


def _start(workers: Sequence[Worker]) -> list[threading.Thread]:
    waiting: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        waiting.put(worker)

    def work() -> None:
        with suppress(queue.Empty):
            while True:
                waiting.get_nowait().run()

    # Not a ThreadPoolExecutor, whose threads hold up the exit until a hung request times out.
    threads = [threading.Thread(target=work, daemon=True) for _ in workers[:MAX_ACCOUNTS_AT_ONCE]]
    for thread in threads:
        thread.start()
    return threads
