"""GET /v1/usage: a window's buckets, with the keys in them replaced by fingerprints."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ..common import (
    INTEGER, PRECISE_NUMBER, TEXT, TIME, Api, Page, Span, Table, as_count, errors, few_retries,
    fingerprint, get_field, paginate, required_list, times,
)  # fmt: skip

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
        "minutes_used": PRECISE_NUMBER,
        "position": INTEGER,
    },
    # The dimensions cannot be the key: each may be null, and two masked keys may look the same.
    key=("starting_at", "position"),
    time="starting_at",
    group=("starting_at",),
    names={"voice_name": ("voice_id",)},
    signature=("starting_at", "voice_id", "model", "api_key_fingerprint", "minutes_used"),
)


def pages(api: Api, window: Span) -> Iterator[Page]:
    return paginate(partial(_page, api, window))


def retains_usage_before(api: Api, span: Span) -> bool:
    """Whether Supertone still has usage from the weeks before `span`."""
    end = times.floor(span.start, times.DAY)
    try:
        with few_retries():
            page = _page(api, Span(end - PAGE_SIZE * times.DAY, end), None, width="day")
    except errors.BadReply:
        return False
    starts = (
        times.record_time(b.get("starting_at")) for b in page.records if get_field(b, "results")
    )
    # If the end is inclusive, the last bucket is the span's own first day.
    return any(start and start + times.DAY <= end for start in starts)


def probe(api: Api) -> None:
    end = times.floor(times.now(), times.HOUR)
    _page(api, Span(end - times.HOUR, end), None)


def _page(api: Api, window: Span, token: str | None, width: str = "hour") -> Page:
    try:
        reply = api.get(
            PATH,
            start_time=times.iso(window.start).replace("Z", "+00:00"),
            end_time=times.iso(window.end).replace("Z", "+00:00"),
            bucket_width=width,
            breakdown_type=BREAKDOWN,
            page_size=PAGE_SIZE,
            next_page_token=token,
        )
    except errors.Refused as error:
        if error.status == 400 and token:
            raise errors.PagingError(str(error)) from None
        # The largest window is not documented, nor how a larger one is refused.
        if error.status in (400, 408):
            raise errors.WindowTooLarge(str(error)) from None
        raise
    token, total = reply.get("next_page_token"), as_count(reply.get("total"))
    buckets = required_list(reply, "data", null_is_empty=total is not None and not token)
    return Page(_without_keys(buckets), token, total)


def _without_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _without_keys(item) for name, item in value.items() if name != "api_key"}
    if value.get("api_key") is not None:
        fields["api_key_fingerprint"] = fingerprint(str(value["api_key"]))
    return fields
