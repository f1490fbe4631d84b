"""GET /v1/usage-logs"""

import re
from collections.abc import Iterator
from functools import partial

from ..common import (
    COUNT, NUMBER, TEXT, TIME, Api, Event, Loads, Page, PageDecoder, ReadContext, Records, Span,
    Spans, Table, Unavailable, covered_before, errors, get_field, in_windows, jsontext, paginate,
    required_list, times,
)  # fmt: skip

PATH = "/v1/usage-logs"
PAGE_SIZE = 1000
# Not in the reference: third-party clients report that start_time may be 91 days old at most.
RETENTION = 90 * times.DAY

_TOO_LARGE = re.compile(r"(period|window|range)\b.*\b(exceed|too (large|long))", re.IGNORECASE)

USAGE_LOGS = Table(
    "soniox_usage_logs",
    {
        "uuid": TEXT,
        "request_scope": TEXT,
        "client_reference_id": TEXT,
        "model": TEXT,
        "start_time": TIME,
        "end_time": TIME,
        "input_text_tokens": COUNT,
        "input_audio_tokens": COUNT,
        "input_audio_duration_ms": COUNT,
        "output_text_tokens": COUNT,
        "output_audio_tokens": COUNT,
        "output_audio_duration_ms": COUNT,
        "cost_usd": NUMBER,
        "input_cost_usd": NUMBER,
        "input_text_cost_usd": NUMBER,
        "input_audio_cost_usd": NUMBER,
        "output_cost_usd": NUMBER,
        "output_text_cost_usd": NUMBER,
        "output_audio_cost_usd": NUMBER,
        # Not on the reference page, but in real replies. Any of them may be absent.
        "duration_ms": COUNT,
        "duration_cost_usd": NUMBER,
        "input_agent_text_tokens": COUNT,
        "input_agent_text_cost_usd": NUMBER,
    },
    key=("uuid",),
    time="end_time",
    costs=("cost_usd",),
    signature=("uuid", "end_time", "model", "cost_usd"),
)


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    decoder = PageDecoder("usage_logs")

    def read_window(window: Span) -> Iterator[Event]:
        try:
            yield from _pages(context.api, decoder.loads, window)
        except errors.Refused as error:
            if error.status != 400:
                raise
            if _TOO_LARGE.search(str(error)) and window.length > times.DAY:
                raise errors.WindowTooLarge(str(error)) from None
            reach = times.floor(context.provider_now - RETENTION, times.SECOND)
            if window.start >= reach:
                raise
            yield Unavailable(Span(window.start, reach), f"Soniox said: {error}")

    return in_windows(due, read_window, context.api.concurrency)


def probe(api: Api) -> None:
    end = times.floor(times.now(), times.SECOND)
    _page(api, jsontext.loads, Span(end - times.HOUR, end), None, limit=1)


def _pages(api: Api, loads: Loads, window: Span) -> Iterator[Event]:
    for page in paginate(partial(_page, api, loads, window)):
        yield Records(USAGE_LOGS, page.records)
        last = times.record_time(get_field(page.records[-1], "end_time")) if page.records else None
        if page.next and last:
            yield from covered_before(window, last)


def _page(api: Api, loads: Loads, window: Span, cursor: str | None, limit: int = PAGE_SIZE) -> Page:
    try:
        reply = api.get(
            PATH,
            loads,
            start_time=times.iso(window.start),
            end_time=times.iso(window.end),
            limit=limit,
            sort="end_time_asc",
            cursor=cursor,
        )
    except errors.Refused as error:
        # The same query was accepted without a cursor, so the cursor is what is wrong.
        if error.status == 400 and cursor:
            raise errors.PagingError(str(error)) from None
        raise
    is_last = not reply.get("next_page_cursor", "not said")
    logs = required_list(reply, "usage_logs", null_is_empty=is_last)
    return Page(logs, reply.get("next_page_cursor"))
