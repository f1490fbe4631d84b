"""The one bound on waiting for a lock."""

import threading
import time
from collections.abc import Iterator

POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0
"""After a signal, so that a lock which is held only briefly does not cost what was read."""


class LockWait:
    def __init__(self, seconds: float, stop: threading.Event) -> None:
        self.seconds = seconds
        self._stop = stop
        self._deadline = time.monotonic() + seconds

    @property
    def is_over(self) -> bool:
        if self._stop.is_set():
            self._deadline = min(self._deadline, time.monotonic() + _GRACE_SECONDS)
        return time.monotonic() >= self._deadline

    def __iter__(self) -> Iterator[None]:
        """Once for each attempt."""
        yield
        while not self.is_over:
            time.sleep(POLL_SECONDS)
            yield
