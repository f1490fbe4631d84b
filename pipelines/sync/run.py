"""A sync: accounts are read side by side while one thread loads what they have so far."""

import queue
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ...sources.common.core.account import Account
from ...sources.common.core.times import now
from ...sources.common.incremental.coverage import Backfill
from ..pricing.settings import LedgerSettings
from ..warehouse import Warehouse
from .committer import Committer
from .load_queue import LoadQueue
from .results import AccountResult, SyncResult
from .worker import OnProgress, RunContext, Worker

MAX_ACCOUNTS_AT_ONCE = 16
# What has been read is committed this often, or less often if commits are slow.
CHECKPOINT_SECONDS = 2.0
_READING_PER_COMMIT = 4
_JOIN_TIMEOUT_SECONDS = 1.0

Job = tuple[Account, Backfill | None]


def run_sync(
    jobs: Sequence[Job],
    warehouse: Warehouse,
    ledger: LedgerSettings,
    on_progress: OnProgress = lambda result, done: None,
) -> SyncResult:
    """Setting `warehouse.stop` commits what has been read and returns."""
    with warehouse.exclusive([str(account) for account, _ in jobs]) as working_folder:
        committer = Committer(warehouse, working_folder, ledger)
        halt = threading.Event()
        load_queue = LoadQueue(len(jobs), warehouse.rows_per_load, warehouse.stop)
        run_id, catalog = uuid.uuid4().hex, committer.catalog
        run = RunContext(run_id, catalog, committer.coverage, load_queue, halt, on_progress)
        workers = [Worker(account, backfill, run) for account, backfill in jobs]
        threads = _start(workers)
        try:
            results = _commit_until_done(load_queue, committer, workers)
        finally:
            halt.set()
            load_queue.close()
            # One that is waiting for a server is left to end by itself.
            deadline = time.monotonic() + _JOIN_TIMEOUT_SECONDS
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
    return SyncResult(results, committer.schema_changes, committer.rate_card_error)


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


def _commit_until_done(
    load_queue: LoadQueue, committer: Committer, workers: Sequence[Worker]
) -> list[AccountResult]:
    results: dict[str, AccountResult] = {}
    timeout, last = CHECKPOINT_SECONDS, False
    while not last:
        pending, last = load_queue.take(timeout)
        if last:
            ended = {*results, *map(str, pending.finished)}
            pending.finished += [
                replace(worker.result, status="interrupted", finished_at=now())
                for worker in workers
                if str(worker.result) not in ended
            ]
        began = time.monotonic()
        committer.commit(pending, last=last)
        timeout = max(CHECKPOINT_SECONDS, _READING_PER_COMMIT * (time.monotonic() - began))
        results |= {str(result): result for result in pending.finished}
    return [results[str(worker.result)] for worker in workers]
