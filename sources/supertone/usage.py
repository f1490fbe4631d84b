"""Buckets to rows. A bucket that is read again replaces all that was stored for its hour."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import Any

from ..common import (
    MAX_READS, Event, Page, ReadContext, Records, Retention, Span, Spans, errors, get_field,
    has_moved_up, in_windows, times, with_fields,
)  # fmt: skip
from . import buckets
from .buckets import USAGE
from .voices import VoiceNames

WINDOW = 30 * times.DAY  # 720 buckets, which fill 36 pages exactly
_SHORTEST_RETENTION = 31 * times.DAY


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    # In order, because usage in an earlier window shows that a later empty hour is not forgotten.
    read_window = _BucketReader(context, due).read_window
    return in_windows(due, read_window, context.api.concurrency, WINDOW, in_order=True)


class _BucketReader:
    def __init__(self, context: ReadContext, due: Spans) -> None:
        self._context = context
        self._names = VoiceNames(context.api)
        self._retention = Retention(
            context,
            due,
            times.HOUR,
            shortest=_SHORTEST_RETENTION,
            stored=context.before.covered,
            has_usage_before=partial(buckets.retains_usage_before, context.api),
        )

    def read_window(self, window: Span) -> Iterator[Event]:
        found, shortfall = self._fetch(window)
        rows: list[Any] = []
        hours_used = set()
        for bucket in found:
            start = _start(bucket)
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
            raise errors.BadReply(shortfall)

    def _fetch(self, window: Span) -> tuple[list[Any], str | None]:
        """The whole window at once, so that no load holds two versions of a bucket."""
        for _ in range(MAX_READS):
            pages = list(buckets.pages(self._context.api, window))
            total = max(page.total or 0 for page in pages)
            found = {_start(b) or repr(b): b for page in pages for b in page.records}
            if len(found) < total:
                problem = f"Supertone sent {len(found)} buckets of a total of {total}."
            elif self._has_shifted(pages, window):
                problem = "Buckets were removed while the pages were being read."
            else:
                return list(found.values()), None
        return list(found.values()), problem

    def _has_shifted(self, pages: list[Page], window: Span) -> bool:
        """A new hour can take a withdrawn one's place in the total. One that the shift has hidden
        is missing between two pages.
        """
        edges = [
            (_start(before.records[-1]), _start(after.records[0]))
            for before, after in pairwise(page for page in pages if page.records)
        ]
        has_hole = any(last and first and first - last > times.HOUR for last, first in edges)
        if not has_hole or window.end < self._context.started - times.DAY:
            return False
        again = next(buckets.pages(self._context.api, window))
        return has_moved_up(*(list(map(_start, page.records)) for page in (pages[0], again)))

    def _emptied(self, window: Span, hours_used: set[datetime | None]) -> list[datetime]:
        if None in hours_used:  # a bucket with an unreadable time could be any hour's
            return []
        retained = self._retention.retained(window, filter(None, hours_used))
        hours = (hour.start for hour in window.split(times.HOUR))
        return [hour for hour in hours if hour in retained and hour not in hours_used]


def _start(bucket: Any) -> datetime | None:
    return times.record_time(get_field(bucket, "starting_at"))


def _may_be_clipped(start: datetime, bucket: Any, window: Span) -> bool:
    """A bucket that only touches the window belongs to the next or the previous one."""
    end = times.record_time(bucket.get("ending_at")) or start + times.HOUR
    return start == window.end or start < window.start <= end


def _rows(bucket: Any) -> list[Any]:
    results = get_field(bucket, "results")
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
    return [with_fields(result, **own, position=n) for n, result in enumerate(results)]
