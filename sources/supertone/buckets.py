"""GET /v1/usage: a window's buckets, with the keys in them replaced by fingerprints."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ..common.core.errors import BadReply, ReadAgain, Refused, WindowTooLarge
from ..common.core.secrets import fingerprint
from ..common.core.spans import Span
from ..common.core.times import DAY, HOUR, floor, iso, now, record_time
from ..common.incremental.paging import Page, count, field_of, follow
from ..common.records.tables import FINE_NUMBER, INTEGER, TEXT, TIME, Table
from ..common.transport.http import Api, few_retries, part

PATH = "/v1/usage"
PAGE_SIZE = 20
# voice_name cannot be asked for together with voice_id; names come from another endpoint.
BREAKDOWN = ["voice_id", "model", "api_key"]

USAGE = Table(
    "supertone_usage",
    {
        "starting_at": TIME,
        "ending_at": TIME,
        "voice_id": TEXT,
        "voice_name": TEXT,
        "model": TEXT,
        "api_key_fingerprint": TEXT,
        "minutes_used": FINE_NUMBER,
        "position": INTEGER,
    },
    # The dimensions cannot be the key: each may be null, and two masked keys may look the same.
    key=("starting_at", "position"),
    time="starting_at",
    group=("starting_at",),
)


def pages(api: Api, window: Span) -> Iterator[Page]:
    return follow(partial(_page, api, window))


def remembers_before(api: Api, span: Span) -> bool:
    """Whether Supertone still has usage from the weeks before `span`."""
    end = floor(span.start, DAY)
    try:
        with few_retries():
            page = _page(api, Span(end - PAGE_SIZE * DAY, end), None, width="day")
    except BadReply:
        return False
    starts = (record_time(b.get("starting_at")) for b in page.records if field_of(b, "results"))
    # If the end is inclusive, the last bucket is the span's own first day.
    return any(start and start + DAY <= end for start in starts)


def probe(api: Api) -> None:
    end = floor(now(), HOUR)
    _page(api, Span(end - HOUR, end), None)


def _page(api: Api, window: Span, token: str | None, width: str = "hour") -> Page:
    try:
        reply = api.get(
            PATH,
            start_time=iso(window.start).replace("Z", "+00:00"),
            end_time=iso(window.end).replace("Z", "+00:00"),
            bucket_width=width,
            breakdown_type=BREAKDOWN,
            page_size=PAGE_SIZE,
            next_page_token=token,
        )
    except Refused as error:
        if error.status == 400 and token:
            raise ReadAgain(str(error)) from None
        # The largest window is not documented, nor how a larger one is refused.
        if error.status in (400, 408):
            raise WindowTooLarge(str(error)) from None
        raise
    buckets = _without_keys(part(reply, "data", list))
    return Page(buckets, reply.get("next_page_token"), count(reply.get("total")))


def _without_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _without_keys(item) for name, item in value.items() if name != "api_key"}
    if value.get("api_key") is not None:
        fields["api_key_fingerprint"] = fingerprint(str(value["api_key"]))
    return fields
