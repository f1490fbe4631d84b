"""How long to wait before a request."""

import math
import random
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from .times import now

FIRST_BACKOFF_SECONDS = 0.25
LONGEST_BACKOFF_SECONDS = 10.0

_SLOWEST_INTERVAL = 10.0
# After this many requests without a 429, the pace learned from the last one is forgotten.
_RECOVERY_REQUESTS = 200
_SMALLEST_EPOCH = 1e9


class Pacer:
    """Spaces requests to the configured cap, or to the rate that the server was seen to allow."""

    def __init__(self, requests_per_second: float | None) -> None:
        self._configured = 1 / requests_per_second if requests_per_second else 0.0
        self._learned = 0.0
        self._last_start = -math.inf
        self._streak_began: float | None = None
        self._streak = 0
        self._throttled = False

    def delay(self) -> float:
        """Seconds to wait before the next request, which is then taken to have started."""
        # Stays close to the learned pace at first, then probes ever faster.
        recovered = min(1.0, self._streak / _RECOVERY_REQUESTS) ** 2
        interval = max(self._configured, self._learned * (1 - recovered))
        moment = time.monotonic()
        self._last_start = max(moment, self._last_start + interval)
        return self._last_start - moment

    def throttled(self) -> None:
        self._throttled = True

    def succeeded(self) -> None:
        if self._throttled or self._streak_began is None:
            if self._streak_began is not None:
                # The streak that ended in a 429, and the wait after it, are one full allowance.
                allowed = (self._last_start - self._streak_began) / self._streak
                self._learned = min(allowed, _SLOWEST_INTERVAL)
            self._streak_began, self._streak, self._throttled = self._last_start, 0, False
        self._streak += 1


def backoff(failures: int) -> float:
    ideal: float = FIRST_BACKOFF_SECONDS * 2 ** min(failures - 1, 16)
    return min(ideal, LONGEST_BACKOFF_SECONDS) * random.uniform(0.75, 1.25)


def http_date(text: str | None) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text or "")
    except (ValueError, OverflowError):
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def requested_wait(headers: Mapping[str, str], *, throttled: bool) -> float | None:
    """Seconds that the server asked for. Dates count from its clock, not ours."""
    server_now = http_date(headers.get("date")) or now()
    if (seconds := _number(headers.get("retry-after"))) is not None:
        return seconds
    if moment := http_date(headers.get("retry-after")):
        return max(0.0, (moment - server_now).total_seconds())
    # Some servers send this header with every reply, so it means "wait" only on a 429.
    if throttled and (reset := _number(headers.get("x-ratelimit-reset"))) is not None:
        if reset < _SMALLEST_EPOCH:  # seconds to go, not a time
            return reset
        epoch = reset / 1000 if reset > _SMALLEST_EPOCH * 1000 else reset
        return max(0.0, epoch - server_now.timestamp())
    return None


def _number(text: str | None) -> float | None:
    try:
        number = float(text or "")
    except ValueError:
        return None
    return number if 0 <= number < math.inf else None
