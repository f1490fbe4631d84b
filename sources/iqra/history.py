"""POST /api/v1/user/usage/history

The reference page describes numbered pages with a date filter. The vendor's published server has
a cursor and no filter. Each ignores the other's fields, so a request carries both and the reply
tells which one answered.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any

from ..common import (
    INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, Api, ChildTable, Event, Page, ReadContext, Records,
    Span, Spans, Table, errors, get_field, has_moved_up, in_windows, newest_first, numbered_page,
    paginate, paginate_by_number, required_field, required_list, times,
)  # fmt: skip
from .envelope import call

PATH = "/api/v1/user/usage/history"
PAGE_SIZE = 100
# Newest first, since then neither a new record nor an expired one can hide another. Rows that
# share a timestamp may change places between pages, and another order finds the rest.
_ORDERS = [(by, way) for by in ("timestamp", "amount", "businessId") for way in ("desc", "asc")]
_LIVE = 7 * times.DAY
"""In a window that ends so recently, one record may be withdrawn just as a late one arrives."""

USAGE_HISTORY = Table(
    "iqra_usage_history",
    {
        "id": TEXT,
        "timestamp": TIME,
        "business_id": INTEGER,
        "metric_type": TEXT,
        "amount": NUMBER,
        "metadata__conversation_id": TEXT,
        "metadata__agent_id": TEXT,
        "plan_id": TEXT,
        "description": TEXT,
        "source_type": TEXT,
        "source_id": TEXT,
    },
    key=("id",),
    time="timestamp",
    signature=("id", "timestamp", "business_id", "amount", "source_id"),
    lists={
        "consumed_features": ChildTable(
            {
                "feature_key": TEXT,
                "type": TEXT,
                "quantity": PRECISE_NUMBER,
                "applied_unit_usage": PRECISE_NUMBER,
                "total_usage": PRECISE_NUMBER,
            },
            costs=("total_usage",),
        )
    },
)


class _CursorForm(Exception):
    def __init__(self, first_page: Page) -> None:
        self.first_page = first_page


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    try:
        yield from in_windows(due, partial(_read_window, context), context.api.concurrency)
    except _CursorForm as found:
        pages = partial(_cursor_pages, context.api, [found.first_page])
        # Every walk starts at the top, so one does for all the days of a repair.
        for span in [due.hull] if context.is_backfill and due.hull else due:
            yield from newest_first(context, span, USAGE_HISTORY, pages)


def probe(api: Api) -> None:
    now = times.floor(times.now(), times.SECOND)
    start, end = times.iso(now - times.HOUR), times.iso(now)
    data = call(api, PATH, pageSize=1, limit=1, startDate=start, endDate=end)
    required_list(data, "items", null_is_empty=True)


def _read_window(context: ReadContext, window: Span) -> Iterator[Event]:
    seen: Counter[str] = Counter()
    total = 0
    for order in _ORDERS:
        fetch, first = partial(_numbered_page, context.api, window, order), None
        for page in paginate_by_number(fetch):
            first = first or page
            # endDate may be inclusive, and a backfill's end is not.
            wanted = [item for item in page.records if _time(item) != context.bounds.end]
            yield Records(USAGE_HISTORY, wanted)
            seen |= Counter(str(get_field(item, "id") or item) for item in page.records)
            total = page.total or 0
        is_live = window.end > context.started - _LIVE
        if seen.total() >= total and not (
            is_live and first and first.next and has_moved_up(first.records, fetch(1).records)
        ):
            return
    if seen.total() < total:
        raise errors.BadReply(f"Iqra listed {seen.total()} records of a total of {total}.")


def _numbered_page(api: Api, window: Span, order: tuple[str, str], number: int) -> Page:
    data = call(
        api,
        PATH,
        page=number,
        pageSize=PAGE_SIZE,
        startDate=times.iso(window.start),
        endDate=times.iso(window.end),
        sortBy=order[0],
        sortOrder=order[1],
        limit=PAGE_SIZE,
    )
    if "pagination" not in data:
        raise _CursorForm(_cursor_page(data))
    pagination = required_field(data, "pagination", dict)
    return numbered_page(
        required_list(data, "items", null_is_empty=True),  # the total is checked against it
        number,
        echoed=pagination.get("page"),
        size=pagination.get("pageSize", PAGE_SIZE),
        total=pagination.get("totalItems"),
        pages=pagination.get("totalPages"),
    )


def _cursor_pages(api: Api, fetched: list[Page], resume_at: str | None) -> Iterator[Page]:
    def fetch(cursor: str | None) -> Page:
        if cursor is None and fetched:
            return fetched.pop()
        return _cursor_page(call(api, PATH, limit=PAGE_SIZE, nextCursor=cursor))

    newest = reached = None
    for page in paginate(fetch, resume_at):
        if moments := [time for time in map(_time, page.records) if time]:
            # The server answers a cursor that it cannot read with page one.
            if newest and reached and moments[0] >= newest > reached:
                raise errors.PagingError("Iqra's paging went back to the first page.")
            newest, reached = newest or moments[0], moments[-1]
        yield page


def _cursor_page(data: dict[str, Any]) -> Page:
    has_more = required_field(data, "hasNextPage", bool)
    cursor = required_field(data, "nextCursor", str) if has_more else None
    return Page(required_list(data, "items", null_is_empty=not has_more), cursor)


def _time(item: Any) -> datetime | None:
    return times.record_time(get_field(item, "timestamp"))
