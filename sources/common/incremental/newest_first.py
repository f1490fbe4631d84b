"""Reads a range from an API that has no date filter and lists the newest records first."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Any

from ..core.errors import BadReply, PagingError, Refused
from ..core.times import SECOND, Span, floor, iso, record_time
from ..records.batches import Records
from ..records.tables import Table
from .feed import Covered, Event, Failed, ReadContext
from .paging import Page, get_field, has_moved_up
from .windows import MAX_READS


def newest_first(
    context: ReadContext,
    span: Span,
    table: Table,
    pages: Callable[[Any], Iterable[Page]],
    is_new: Callable[[Any], bool] = lambda record: False,
) -> Iterator[Event]:
    """`pages` lists from a token, or from the top if given None. `is_new` picks out records
    that cannot have been seen before, however old their time. Pages that have a total are taken
    to be counted off from the top, so that a removed record shifts them.
    """

    def walk(token: Any) -> Iterator[Event]:
        shortfall, first = None, None
        for page in pages(token):
            shortfall = page.shortfall
            timed = [(record_time(get_field(r, table.time or "")), r) for r in page.records]
            due = [(time, r) for time, r in timed if not time or time >= span.start or is_new(r)]
            yield Records(table, [r for time, r in due if not time or time in context.bounds])
            if not token and first is None:
                first = page.records if page.next and page.total and due[-1:] == timed[-1:] else []
            times = [time for time, _ in timed if time]
            # A whole page must be too old, since the order is not always strictly by time.
            if times and not any(time for time, _ in due):
                break
            if times and page.next and not shortfall:
                yield from checkpoint(floor(max(times), SECOND) + SECOND, page.next)
        if shortfall:
            raise BadReply(shortfall)
        if first and has_moved_up(first, next(iter(pages(None))).records):
            raise PagingError("Records were removed while the pages were being read.")

    def checkpoint(reached: datetime, token: Any) -> Iterator[Event]:
        if span.start < reached < span.end:
            context.state["bookmark"] = {"end": iso(reached), "token": token}
            yield Covered(Span(reached, span.end))

    bookmark = context.before.state.get("bookmark", {})
    resume_at = bookmark["token"] if bookmark.get("end") == iso(span.end) else None
    for reads in range(1, MAX_READS + 1):
        try:
            yield from walk(resume_at)
        except BadReply as error:
            # A token from an earlier sync may have expired.
            is_stale = resume_at and isinstance(error, Refused) and error.status < 500
            resume_at = None
            if (isinstance(error, PagingError) or is_stale) and reads < MAX_READS:
                continue
            yield Failed(span, error)
        else:
            context.state.pop("bookmark", None)
            yield Covered(span)
        return
