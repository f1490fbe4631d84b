"""Buckets to rows. A bucket that is read again replaces all that was stored for its hour."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ..common.core.errors import BadReply
from ..common.core.spans import Span, Spans
from ..common.core.times import DAY, HOUR, floor, record_time
from ..common.incremental.feed import Event, Reading
from ..common.incremental.paging import field_of
from ..common.incremental.windows import MAX_READS, in_windows
from ..common.records.batches import Records
from ..common.records.flatten import beside
from . import buckets
from .buckets import USAGE
from .voices import VoiceNames

WINDOW = 30 * DAY  # 720 buckets, which fill 36 pages exactly
_SURELY_REMEMBERED = 31 * DAY


def read(reading: Reading, due: Spans) -> Iterator[Event]:
    # In order, because usage in an earlier window shows that a later empty hour is not forgotten.
    read_window = _Usage(reading, due).read_window
    return in_windows(due, read_window, reading.api.concurrency, WINDOW, in_order=True)


class _Usage:
    def __init__(self, reading: Reading, due: Spans) -> None:
        self._reading = reading
        self._due = due
        self._names = VoiceNames(reading.api)
        # An hour with no usage was either withdrawn or forgotten, and forgotten history must
        # stay. From this time on it counts as withdrawn; any usage seen moves it back.
        edge = min(reading.before.cursor or reading.started, reading.started)
        recent = max(edge - reading.api.account.lookback, reading.started - _SURELY_REMEMBERED)
        self._remembered_from = floor(recent, HOUR)
        self._asked_about: set[Span] = set()

    def read_window(self, window: Span) -> Iterator[Event]:
        found, shortfall = self._fetch(window)
        rows: list[Any] = []
        hours_used = set()
        for bucket in found:
            start = record_time(field_of(bucket, "starting_at"))
            if start and _may_be_clipped(start, bucket, window):
                continue
            if bucket_rows := _rows(bucket):
                rows += bucket_rows
                hours_used.add(start)
        yield Records(USAGE, [])  # waits for the earlier windows
        emptied = [] if shortfall else self._emptied(window, hours_used)
        yield Records(USAGE, rows, [{"starting_at": hour} for hour in emptied])
        yield from self._names.of(rows, window)
        if shortfall:
            raise BadReply(shortfall)

    def _fetch(self, window: Span) -> tuple[list[Any], str | None]:
        """The whole window at once, so that no load holds two versions of a bucket."""
        for _ in range(MAX_READS):
            found, total = {}, 0
            for page in buckets.pages(self._reading.api, window):
                total = max(total, page.total or 0)
                for bucket in page.records:
                    found[record_time(field_of(bucket, "starting_at")) or repr(bucket)] = bucket
            if len(found) >= total:
                return list(found.values()), None
        return list(found.values()), f"Supertone sent {len(found)} buckets of a total of {total}."

    def _emptied(self, window: Span, hours_used: set[datetime | None]) -> list[datetime]:
        if None in hours_used:  # a bucket with an unreadable time could be any hour's
            return []
        self._remembered_from = min([self._remembered_from, *filter(None, hours_used)])
        in_doubt = self._reading.before.covered & [Span(window.start, self._remembered_from)]
        [around] = [span for span in self._due if window.start in span]
        if in_doubt and around not in self._asked_about:
            self._asked_about.add(around)
            if buckets.remembers_before(self._reading.api, around):
                self._remembered_from = min(self._remembered_from, around.start)
        hours = (hour.start for hour in window.split(HOUR))
        return [hour for hour in hours if hour >= self._remembered_from and hour not in hours_used]


def _may_be_clipped(start: datetime, bucket: Any, window: Span) -> bool:
    """A bucket that only touches the window belongs to the next or the previous one."""
    end = record_time(bucket.get("ending_at")) or start + HOUR
    return start == window.end or start < window.start <= end


def _rows(bucket: Any) -> list[Any]:
    results = field_of(bucket, "results")
    if not isinstance(results, list):
        # Unreadable is not empty: without a position it goes to the rejected records.
        return [bucket]
    shared = {name: value for name, value in bucket.items() if name != "results"}
    own = {
        "starting_at": shared.pop("starting_at", None),
        "ending_at": shared.pop("ending_at", None),
    }
    # Set apart, so that a bucket's own total is never summed as a result's.
    own |= {"bucket": shared} if shared else {}
    return [beside(result, **own, position=position) for position, result in enumerate(results)]
