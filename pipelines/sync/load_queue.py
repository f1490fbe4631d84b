"""Where accounts, each on its own thread, leave their work for the one thread that loads."""

import threading
import time
from dataclasses import dataclass, field

from ...sources.common.core.errors import Stopped
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.records.batches import Batch
from ..results import AccountResult
from ..state.accounts import AccountId
from ..state.cursors import FeedId
from ..warehouse.loader import FULL_BYTES

_POLL_SECONDS = 0.1
_FILLING_TIMEOUTS = 3


@dataclass
class PendingLoad:
    """Each coverage speaks only of rows in this load or an earlier one."""

    batches: dict[AccountId, list[Batch]] = field(default_factory=dict)
    coverage: dict[FeedId, Coverage] = field(default_factory=dict)
    finished: list[AccountResult] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.batches or self.coverage or self.finished)


class LoadQueue:
    def __init__(self, senders: int, full_rows: int, stop: threading.Event) -> None:
        self._senders = senders
        self._full_rows = full_rows
        self._stop = stop
        self._changed = threading.Condition()
        self._pending = PendingLoad()
        self._bytes = self._rows = 0
        self._closed = False

    @property
    def _is_full(self) -> bool:
        return self._bytes >= FULL_BYTES or self._rows >= self._full_rows

    @property
    def _is_filling(self) -> bool:
        return self._rows * _FILLING_TIMEOUTS >= self._full_rows

    def put_batch(self, account: AccountId, batch: Batch) -> None:
        """Waits while the queue is full, which is what keeps memory flat."""
        with self._changed:
            self._changed.wait_for(lambda: not self._is_full or self._closed)
            if self._closed:
                raise Stopped
            self._pending.batches.setdefault(account, []).append(batch)
            self._bytes += batch.data.get_total_buffer_size()
            self._rows += batch.data.num_rows
            if self._is_full:
                self._changed.notify_all()

    def put_coverage(self, feed: FeedId, coverage: Coverage) -> None:
        with self._changed:
            self._pending.coverage[feed] = coverage

    def put_result(self, result: AccountResult) -> None:
        with self._changed:
            self._pending.finished.append(result)
            self._senders -= 1
            self._changed.notify_all()

    def take(self, timeout: float) -> tuple[PendingLoad, bool]:
        """What has come in, once there is reason to load it; and whether that is the last."""
        began = time.monotonic()
        with self._changed:
            while not (last := self._senders == 0 or self._stop.is_set()):
                # Each load has a fixed cost, so one that is filling quickly is waited for.
                wait = timeout * (_FILLING_TIMEOUTS if self._is_filling else 1)
                if self._is_full or (self._pending and time.monotonic() >= began + wait):
                    break
                self._changed.wait(_POLL_SECONDS)
            pending, self._pending = self._pending, PendingLoad()
            self._bytes = self._rows = 0
            self._closed = last
            self._changed.notify_all()
            return pending, last

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
