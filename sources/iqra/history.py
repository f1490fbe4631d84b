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

from ..common.core.errors import BadReply, ReadAgain
from ..common.core.spans import Span, Spans
from ..common.core.times import HOUR, SECOND, floor, iso, now, record_time
from ..common.incremental.feed import Event, Reading
from ..common.incremental.newest_first import newest_first
from ..common.incremental.paging import Page, field_of, follow, follow_numbers, numbered_page
from ..common.incremental.windows import in_windows
from ..common.records.batches import Records
from ..common.records.tables import FINE_NUMBER, INTEGER, NUMBER, TEXT, TIME, ChildTable, Table
from ..common.transport.http import Api, part
from .envelope import call

PATH = "/api/v1/user/usage/history"
PAGE_SIZE = 100
# Rows that share a timestamp may change places between pages. Another order finds the rest.
_ORDERS = [(by, way) for by in ("timestamp", "amount", "businessId") for way in ("asc", "desc")]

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
    lists={
        "consumed_features": ChildTable(
            {
                "feature_key": TEXT,
                "type": TEXT,
                "quantity": FINE_NUMBER,
                "applied_unit_usage": FINE_NUMBER,
                "total_usage": FINE_NUMBER,
            },
            costs=("total_usage",),
        )
    },
)


class _CursorForm(Exception):
    def __init__(self, first_page: Page) -> None:
        self.first_page = first_page


def read(reading: Reading, due: Spans) -> Iterator[Event]:
    try:
        yield from in_windows(due, partial(_read_window, reading), reading.api.concurrency)
    except _CursorForm as found:
        pages = partial(_cursor_pages, reading.api, [found.first_page])
        for span in due:
            yield from newest_first(reading, span, USAGE_HISTORY, pages)


def probe(api: Api) -> None:
    end = floor(now(), SECOND)
    data = call(api, PATH, pageSize=1, limit=1, startDate=iso(end - HOUR), endDate=iso(end))
    part(data, "items", list)


def _read_window(reading: Reading, window: Span) -> Iterator[Event]:
    seen: Counter[str] = Counter()
    total = 0
    for order in _ORDERS:
        for page in follow_numbers(partial(_numbered_page, reading.api, window, order)):
            # endDate may be inclusive, and a backfill's end is not.
            wanted = [item for item in page.records if _time(item) != reading.bounds.end]
            yield Records(USAGE_HISTORY, wanted)
            seen |= Counter(str(field_of(item, "id") or item) for item in page.records)
            total = page.total or 0
        if seen.total() >= total:
            return
    raise BadReply(f"Iqra listed {seen.total()} records of a total of {total}.")


def _numbered_page(api: Api, window: Span, order: tuple[str, str], number: int) -> Page:
    data = call(
        api,
        PATH,
        page=number,
        pageSize=PAGE_SIZE,
        startDate=iso(window.start),
        endDate=iso(window.end),
        sortBy=order[0],
        sortOrder=order[1],
        limit=PAGE_SIZE,
    )
    if "pagination" not in data:
        raise _CursorForm(_cursor_page(data))
    paging = part(data, "pagination", dict)
    return numbered_page(
        part(data, "items", list),
        number,
        echoed=paging.get("page"),
        size=paging.get("pageSize", PAGE_SIZE),
        total=paging.get("totalItems"),
        pages=paging.get("totalPages"),
    )


def _cursor_pages(api: Api, fetched: list[Page], resume_at: str | None) -> Iterator[Page]:
    def fetch(cursor: str | None) -> Page:
        if cursor is None and fetched:
            return fetched.pop()
        return _cursor_page(call(api, PATH, limit=PAGE_SIZE, nextCursor=cursor))

    newest = reached = None
    for page in follow(fetch, resume_at):
        if times := [time for time in map(_time, page.records) if time]:
            # The server answers a cursor that it cannot read with page one.
            if newest and reached and times[0] >= newest > reached:
                raise ReadAgain("Iqra's paging went back to the first page.")
            newest, reached = newest or times[0], times[-1]
        yield page


def _cursor_page(data: dict[str, Any]) -> Page:
    has_more = part(data, "hasNextPage", bool)
    return Page(part(data, "items", list), part(data, "nextCursor", str) if has_more else None)


def _time(item: Any) -> datetime | None:
    return record_time(field_of(item, "timestamp"))
