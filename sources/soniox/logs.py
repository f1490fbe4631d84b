"""GET /v1/usage-logs"""

import re
from collections.abc import Iterator
from functools import partial

from ..common.core.errors import ReadAgain, Refused, WindowTooLarge
from ..common.core.spans import Span, Spans
from ..common.core.times import DAY, HOUR, SECOND, floor, iso, now, record_time
from ..common.incremental.feed import Covered, Event, Reading, Unavailable
from ..common.incremental.paging import Page, field_of, follow
from ..common.incremental.windows import in_windows
from ..common.records import jsontext
from ..common.records.batches import Records
from ..common.records.page_decoder import PageDecoder
from ..common.records.tables import COUNT, NUMBER, TEXT, TIME, Table
from ..common.transport.http import Api, Loads, part

PATH = "/v1/usage-logs"
PAGE_SIZE = 1000
# Not in the reference: third-party clients report that start_time may be 91 days old at most.
REACH = 90 * DAY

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
)


def read(reading: Reading, due: Spans) -> Iterator[Event]:
    decoder = PageDecoder("usage_logs")

    def read_window(window: Span) -> Iterator[Event]:
        try:
            yield from _pages(reading.api, decoder.loads, window)
        except Refused as error:
            if error.status != 400:
                raise
            if _TOO_LARGE.search(str(error)) and window.length > DAY:
                raise WindowTooLarge(str(error)) from None
            reach = floor(reading.provider_now - REACH, SECOND)
            if window.start >= reach:
                raise
            yield Unavailable(Span(window.start, reach), f"Soniox said: {error}")

    return in_windows(due, read_window, reading.api.concurrency)


def probe(api: Api) -> None:
    end = floor(now(), SECOND)
    _page(api, jsontext.loads, Span(end - HOUR, end), None, limit=1)


def _pages(api: Api, loads: Loads, window: Span) -> Iterator[Event]:
    for page in follow(partial(_page, api, loads, window)):
        yield Records(USAGE_LOGS, page.records)
        last = record_time(field_of(page.records[-1], "end_time")) if page.records else None
        # Entries that share the last time may go on in the next page, so it is not included.
        if page.next and last and window.start < floor(last, SECOND) < window.end:
            yield Covered(Span(window.start, floor(last, SECOND)))


def _page(api: Api, loads: Loads, window: Span, cursor: str | None, limit: int = PAGE_SIZE) -> Page:
    try:
        reply = api.get(
            PATH,
            loads,
            start_time=iso(window.start),
            end_time=iso(window.end),
            limit=limit,
            sort="end_time_asc",
            cursor=cursor,
        )
    except Refused as error:
        # The same query was accepted without a cursor, so the cursor is what is wrong.
        if error.status == 400 and cursor:
            raise ReadAgain(str(error)) from None
        raise
    return Page(part(reply, "usage_logs", list), reply.get("next_page_cursor"))
