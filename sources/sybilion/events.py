"""GET /api/v1/usage"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any

from ..common import (
    COUNT, INTEGER, TEXT, TIME, Api, Covered, Event, Page, ReadContext, Span, Spans, Table,
    as_count, errors, exact_number, get_field, newest_first, numbered_page, paginate_by_number,
    reconcile, required_field, required_list, times,
)  # fmt: skip

PATH = "/api/v1/usage"
PAGE_SIZE = 200

USAGE_EVENTS = Table(
    "sybilion_usage_events",
    {
        "id": INTEGER,
        "endpoint": TEXT,
        "units": COUNT,
        "credits_charged": COUNT,
        "eur_cents_charged": COUNT,
        "created_at": TIME,
        "async_job_id": TEXT,
    },
    key=("id",),
    time="created_at",
    costs=("eur_cents_charged",),
    signature=("id", "created_at", "endpoint", "eur_cents_charged", "async_job_id"),
)


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    if context.is_backfill and due.hull:
        # A late event may lie pages below others of its day, so a repair goes as deep as `verify`.
        due = Spans([Span(context.bounds.start, due.hull.end)])
    for span in due:
        yield from _read_span(context, span)


def _read_span(context: ReadContext, span: Span) -> Iterator[Event]:
    # A job that settles late gets a new id but may keep an old time, so ids are tracked too.
    known_id = None if context.is_backfill else context.state.get("highest_id")
    top_id = None

    def is_new(event: Any) -> bool:
        return known_id is not None and _id(event) > known_id

    def pages(resume_at: int | None) -> Iterator[Page]:
        nonlocal top_id
        # New charges push older ones to later pages, so resuming by number skips nothing.
        start = (resume_at, context.state.get("total", 0)) if resume_at else (1, 0)
        for page in paginate_by_number(partial(_page, context.api), *start):
            if top_id is None and not resume_at:
                top_id = max(map(_id, page.records), default=0)
                # Saved with the first checkpoint, in case the first load breaks off.
                context.state.setdefault("highest_id", top_id)
            context.state["total"] = page.total
            yield page

    for event in newest_first(context, span, USAGE_EVENTS, pages, is_new):
        if event == Covered(span) and top_id is not None and not context.is_backfill:
            context.state["highest_id"] = top_id
        yield event


def probe(api: Api) -> None:
    _page(api, 1, limit=1)


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span, *, whole_list: bool = True
) -> Iterator[reconcile.Comparison]:
    """Sybilion has no daily totals, so its list is counted and checked against its total."""
    events: dict[object, Any] = {}
    total = None
    for page in paginate_by_number(partial(_page, api)):
        total = page.total if total is None else total
        events |= {_id(event) or repr(event): event for event in page.records}
        if page.shortfall:
            raise errors.BadReply(page.shortfall)
        if not whole_list and not any(map(partial(_is_from, span.start), page.records)):
            break
    else:
        if len(events) < (total or 0):
            raise errors.BadReply(f"Sybilion listed {len(events)} events of a total of {total}.")

    rows: Counter[date] = Counter()
    cents: dict[date, Decimal] = defaultdict(Decimal)
    for event in events.values():
        if (time := times.record_time(get_field(event, "created_at"))) and time in span:
            rows[time.date()] += 1
            cents[time.date()] += exact_number(event.get("eur_cents_charged")) or 0
    yield from reconcile.compare("rows", rows, stored.daily(USAGE_EVENTS, span), same_cutoff=True)
    ours = stored.daily(USAGE_EVENTS, span, "eur_cents_charged")
    yield from reconcile.compare("eur_cents_charged", cents, ours, same_cutoff=True)


def _is_from(start: datetime, event: Any) -> bool:
    return (times.record_time(get_field(event, "created_at")) or start) >= start


def _id(event: Any) -> int:
    return as_count(get_field(event, "id")) or 0


def _page(api: Api, number: int, limit: int = PAGE_SIZE) -> Page:
    # By id, not created_at: only ids are unique, and pages need a total order.
    reply = api.get(PATH, page=number, limit=limit, sort="id", order="desc")
    pagination = required_field(reply, "pagination", dict)
    return numbered_page(
        required_list(reply, "usage_events", null_is_empty=True),  # the total is checked
        number,
        echoed=pagination.get("page"),
        size=pagination.get("limit", limit),
        total=pagination.get("total"),
        pages=pagination.get("total_pages"),
    )
