"""Spaces requests to the configured cap, or to the rate that the server is seen to allow."""

import math
import time
from collections.abc import Callable

_SLOWEST_INTERVAL = 10.0
_MARGIN = 1.04
_MIN_STEP = 1.04
_LARGEST_RISE = 1.5
_FASTER = 0.6
_HOLD = 200
"""Requests for which a pace that works is kept before a faster one is tried."""
_MEASURED_EPISODES = 4
_EPISODES_UNTIL_NOISE = 8


class Pacer:
    """The requests before a 429, and the wait after it, measure one allowance. That pace is held
    for a while; then faster ones are tried, closing in on the fastest that works.

    Paces are seconds between requests. An episode is a run of 429s up to the next success.
    """

    def __init__(
        self, requests_per_second: float | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._configured = 1 / requests_per_second if requests_per_second else 0.0
        self._pace = self._refused_pace = 0.0
        self._trial: float | None = None
        self._episodes = 0
        self._allowance = 1
        self._successes_to_next_step = math.inf
        self._last_start = -math.inf
        self._streak = 0
        self._streak_began = self._streak_ended = 0.0
        self._refused_at: float | None = None

    def delay(self) -> float:
        """Seconds to wait before the next request."""
        # A retry has had its own wait, and more would spoil the measurement.
        learned = (self._trial or self._pace) if self._refused_at is None else 0.0
        return max(0.0, self._last_start + max(self._configured, learned) - self._clock())

    def started(self) -> None:
        """Counted from here, since catching up after a late start would break the limit."""
        self._last_start = self._clock()

    def throttled(self) -> None:
        if self._refused_at is None:
            self._streak_ended, self._refused_at = self._last_start, self._clock()

    def succeeded(self) -> None:
        if self._refused_at is not None and self._streak:
            self._slow_down(waited=self._last_start - self._refused_at)
            self._streak = 0
        if not self._streak:
            self._streak_began, self._refused_at = self._last_start, None
        self._streak += 1
        self._successes_to_next_step -= 1
        if self._successes_to_next_step <= 0:
            self._speed_up()

    def succeeded_before_refusal(self) -> None:
        """For a request that was still in flight when another was refused."""
        self._streak += 1

    def _slow_down(self, waited: float) -> None:
        if self._trial:
            self._refused_pace, self._trial = self._trial, None
            return
        self._episodes += 1
        if self._episodes > _EPISODES_UNTIL_NOISE:
            # Slowing down has not helped, so these 429s are not about our pace.
            self._pace = self._refused_pace = 0.0
            return
        measured = self._measure(waited) if self._episodes <= _MEASURED_EPISODES else 0.0
        self._pace = min(max(measured * _MARGIN, self._pace * _MIN_STEP), _SLOWEST_INTERVAL)
        # One request per wait says little about the limit, so that pace is not held for long.
        self._successes_to_next_step = 3 if self._allowance == 1 else _HOLD

    def _measure(self, waited: float) -> float:
        # A wait in whole seconds was probably longer than it had to be.
        is_rounded_up = waited >= 0.999
        if self._episodes == 1:
            self._allowance, busy = self._streak, self._streak_ended - self._streak_began
            return (waited + (max(0.0, busy - 1) if is_rounded_up else busy)) / self._streak
        if self._streak > 2 * self._allowance:  # the pace very nearly worked
            return 0.0
        measured = (self._last_start - self._streak_began) / self._streak
        return min(measured, _LARGEST_RISE * self._pace) if is_rounded_up else measured

    def _speed_up(self) -> None:
        self._pace, self._trial = self._trial or self._pace, None
        if self._streak >= _HOLD or not self._pace:
            self._episodes = 1 if self._pace else 0
        if self._streak > 2 * _HOLD:  # the limit may have been lifted since
            self._refused_pace = 0.0
        if self._pace > self._refused_pace * _MIN_STEP:
            self._trial = max(self._pace * _FASTER, math.sqrt(self._pace * self._refused_pace))
        self._successes_to_next_step = min(3 * self._allowance, _HOLD)
