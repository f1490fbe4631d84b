"""Decides when each of an account's requests may start, whichever thread makes it."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.errors import Stopped
from .pacer import Pacer

# Two requests in flight overlap fetching with parsing. Each further one needs this much latency.
_LATENCY_PER_REQUEST = 0.01
_LATENCIES_KEPT = 8
_POLL_SECONDS = 0.1


class Scheduler:
    """Requests start in turn, at the pacer's pace, and at most `concurrency` are in flight.

    That is one at first, and grows by one with each round of successes, so a rate limit is met by
    few requests at once. After a 429 only the refused request is repeated until it succeeds.
    """

    def __init__(self, pacer: Pacer, max_concurrency: int, stop: threading.Event) -> None:
        self.requests = 0
        self.concurrency = 1
        self._pacer = pacer
        self._max_concurrency = max_concurrency
        self._stop = stop
        self._changed = threading.Condition()
        self._queue: list[int] = []
        self._in_flight = 0
        self._successes_in_round = 0
        self._latencies: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self._episode = 0
        self._probing_thread: int | None = None

    def sleep(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise Stopped

    @contextmanager
    def turn(self) -> Iterator[int]:
        """Around one exchange. Yields what `throttled` takes."""
        episode, started = self._wait_for_turn(), time.monotonic()
        try:
            yield episode
        finally:
            with self._changed:
                self._in_flight -= 1
                self._latencies.append(time.monotonic() - started)
                self._changed.notify_all()

    def throttled(self, episode: int) -> None:
        with self._changed:
            # A request that started before the last 429 says nothing about the pace since.
            if episode == self._episode:
                self._episode += 1
                self._probing_thread = threading.get_ident()
                self._pacer.throttled()

    def succeeded(self) -> None:
        with self._changed:
            if self._probing_thread not in (None, threading.get_ident()):
                self._pacer.succeeded_before_refusal()
                return
            self._pacer.succeeded()
            self._successes_in_round += 1
            if self._successes_in_round > self.concurrency:
                self._successes_in_round = 0
                useful = 2 + int(min(self._latencies) / _LATENCY_PER_REQUEST)
                self.concurrency = min(self.concurrency + 1, useful, self._max_concurrency)
            self._changed.notify_all()

    def request_ended(self) -> None:
        """With its last attempt, whatever came of it."""
        with self._changed:
            if self._probing_thread == threading.get_ident():
                self._probing_thread = None
                self._changed.notify_all()

    def _wait_for_turn(self) -> int:
        with self._changed:
            self._queue.append(threading.get_ident())
        try:
            while True:
                with self._changed:
                    while not self._changed.wait_for(self._is_next, _POLL_SECONDS):
                        self.sleep(0)
                    delay, episode = self._pacer.delay(), self._episode
                self.sleep(delay)
                with self._changed:
                    if episode == self._episode:
                        self._pacer.started()
                        self._in_flight += 1
                        self.requests += 1
                        return episode
        finally:
            with self._changed:
                self._queue.remove(threading.get_ident())
                self._changed.notify_all()

    def _is_next(self) -> bool:
        first = self._probing_thread or self._queue[0]
        return first == threading.get_ident() and self._in_flight < self.concurrency
