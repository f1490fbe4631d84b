"""Reads a range oldest first, in windows that the provider accepts."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta

from .errors import BadReply, ReadAgain, WindowTooLarge
from .feed import Covered, Event, Failed, Unavailable
from .spans import Span
from .times import DAY, HOUR

LARGEST_WINDOW = 31 * DAY
MAX_READS = 4
"""How often a range whose paging keeps breaking is read before it is left as a gap."""

_FAILURES_BEFORE_SKIPPING = 3
_NOT_WORTH_HALVING = 7 * DAY


def in_windows(
    span: Span,
    read: Callable[[Span], Iterable[Event]],
    size: timedelta = LARGEST_WINDOW,
    smallest: timedelta = HOUR,
) -> Iterator[Event]:
    """`read` yields a window's records. It may yield `Covered` or `Unavailable` for a first part
    of the window, which is then not read again; after `Unavailable` it must return.
    """
    start, restarts, failures = span.start, 0, 0
    last_good_size = size
    while start < span.end:
        window = Span(start, min(start + size, span.end))
        try:
            event = None
            for event in read(window):
                yield event
                if isinstance(event, Covered | Unavailable):
                    start, restarts = event.span.end, 0
            if not isinstance(event, Unavailable):
                yield Covered(window)
                if failures:  # a range failed however small the window, so size was not the trouble
                    size = last_good_size
                last_good_size = size
                start, restarts, failures = window.end, 0, 0
        except BadReply as error:
            if isinstance(error, WindowTooLarge) and window.length > smallest:
                size = max(1, window.length // smallest // 2) * smallest
            elif isinstance(error, ReadAgain) and restarts + 1 < MAX_READS:
                restarts += 1
            else:
                failures, restarts = failures + 1, 0
                resume = _after_failure(Span(start, window.end), span, failures, smallest)
                yield Failed(Span(start, resume), error)
                start = resume


def _after_failure(failed: Span, span: Span, failures: int, step: timedelta) -> datetime:
    """Failures in a row skip half of what is left, which finds where the provider answers again.
    The newest day is always tried, so that one bad old page cannot hold back new charges.
    """
    newest_day = span.end - DAY
    limit = newest_day if failed.start < newest_day else span.end
    if failures < _FAILURES_BEFORE_SKIPPING:
        return min(failed.end, limit)
    if limit - failed.end < _NOT_WORTH_HALVING:
        return limit
    return failed.end + (limit - failed.end) // step // 2 * step
