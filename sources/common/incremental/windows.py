"""Reads ranges oldest first, in windows that the provider accepts, several at a time."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from ..core.errors import BadReply, PagingError, WindowTooLarge
from ..core.times import DAY, HOUR, SECOND, Span, Spans, floor
from .fan_in import Ended, FanIn
from .feed import Covered, Event, Failed, Postponed, Unavailable

LARGEST_WINDOW = 31 * DAY
MAX_READS = 4
"""How often a range whose paging keeps breaking is read before it is left as a gap."""

_FAILURES_BEFORE_SKIPPING = 3
_SHORTEST_BISECTED_RANGE = 7 * DAY


def in_windows(
    due: Iterable[Span],
    read: Callable[[Span], Iterable[Event]],
    concurrency: Callable[[], int] = lambda: 1,
    size: timedelta = LARGEST_WINDOW,
    smallest: timedelta = HOUR,
    in_order: bool = False,
) -> Iterator[Event]:
    """`read` yields a window's records, on a thread of its own. It may yield `Covered` for a first
    part of the window, which is then not read again; or `Unavailable` for a range that starts with
    the window, or `Postponed`, and then return.

    With `in_order`, a window that has an event ready waits until the earlier ones have ended.
    """
    plan = _Plan(Spans(due), size, smallest)
    with FanIn[_Window, Event](ahead=0 if in_order else 2) as producers:
        while plan.unread or producers.running:
            while plan.unread and (
                len(producers.running) < concurrency()
                or (in_order and plan.is_behind(producers.running))
            ):
                window = plan.next_window()
                producers.start(window, partial(read, window.unread))
            oldest = min(producers.running, key=lambda window: window.span)
            for window, event in producers.take(oldest if in_order else None):
                yield from plan.after(window, event)


def covered_before(window: Span, last: datetime) -> Iterator[Covered]:
    """For pages that come oldest first. Records that share a page's `last` time may go on in the
    next page, so it is not included.
    """
    if window.start < (reached := floor(last, SECOND)) < window.end:
        yield Covered(Span(window.start, reached))


@dataclass(eq=False)
class _Window:
    span: Span
    unread: Span
    is_cut_short: bool = False


class _Plan:
    """What no window has taken yet, and how large the next one is to be."""

    def __init__(self, due: Spans, size: timedelta, smallest: timedelta) -> None:
        self.unread = self._due = due
        self._size = self._last_good_size = size
        self._smallest = smallest
        self._failed_reads: Counter[datetime] = Counter()
        self._failures_in_a_row = 0

    def is_behind(self, windows: Iterable[_Window]) -> bool:
        return next(iter(self.unread)) < min(window.span for window in windows)

    def next_window(self) -> _Window:
        span = next(next(iter(self.unread)).split(self._size))
        self.unread -= [span]
        return _Window(span, span)

    def after(self, window: _Window, event: Event | Ended) -> Iterator[Event]:
        match event:
            case Unavailable():
                self._requeue(window)
                yield from (Unavailable(span, event.reason) for span in self._skip(event.span))
            case Postponed():
                window.is_cut_short = True
                yield event
            case Ended(BadReply() as error):
                self._requeue(window)
                yield from self._after_error(window, error)
            case Ended(BaseException() as error):
                raise error
            case Ended() if not window.is_cut_short:
                if self._failures_in_a_row:  # however small the window, so size was not the trouble
                    self._size = self._last_good_size
                self._last_good_size, self._failures_in_a_row = self._size, 0
                yield Covered(window.span)
            case Ended():
                pass
            case _:
                if isinstance(event, Covered):
                    window.unread = Span(event.span.end, window.span.end)
                yield event

    def _after_error(self, window: _Window, error: BadReply) -> Iterator[Failed]:
        length, start = window.span.length, window.unread.start
        if isinstance(error, WindowTooLarge) and length > self._smallest:
            self._size = min(self._size, max(1, length // self._smallest // 2) * self._smallest)
            return
        self._failed_reads[start] += 1
        if not isinstance(error, PagingError) or self._failed_reads[start] >= MAX_READS:
            self._failures_in_a_row += 1
            [around] = [span for span in self._due if window.span.start in span]
            resume = _after_failure(window.unread, around, self._failures_in_a_row, self._smallest)
            yield from (Failed(span, error) for span in self._skip(Span(start, resume)))

    def _requeue(self, window: _Window) -> None:
        self.unread |= [window.unread]
        window.is_cut_short = True

    def _skip(self, span: Span) -> Spans:
        skipped = self.unread & [span]
        self.unread -= skipped
        return skipped


def _after_failure(failed: Span, span: Span, failures: int, step: timedelta) -> datetime:
    """Failures in a row skip half of what is left, which finds where the provider answers again.
    The newest day is always tried, so that one bad old page cannot hold back new charges.
    """
    newest_day = span.end - DAY
    limit = newest_day if failed.start < newest_day else span.end
    if failures < _FAILURES_BEFORE_SKIPPING:
        return min(failed.end, limit)
    if limit - failed.end < _SHORTEST_BISECTED_RANGE:
        return limit
    return failed.end + (limit - failed.end) // step // 2 * step
