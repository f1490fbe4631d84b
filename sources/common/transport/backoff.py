"""How long to wait before trying again."""

import math
import random
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from ..core.times import now

FIRST_BACKOFF_SECONDS = 0.25
LONGEST_BACKOFF_SECONDS = 10.0

_TRUSTED_REQUESTS = 2
_SMALLEST_EPOCH = 1e9


def retry_wait(failures: int, requested: float | None, *, throttled: bool) -> float:
    """The server's word is taken at first. If that does not help, back-off adds to it."""
    if requested is not None:
        return requested if failures <= _TRUSTED_REQUESTS else max(requested, _backoff(failures))
    if throttled and failures == 1:
        # One second, the usual unit of a limit. No jitter, since the pacer measures by it.
        return 4 * FIRST_BACKOFF_SECONDS
    return _backoff(failures + 2 * throttled)


def _backoff(failures: int) -> float:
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
