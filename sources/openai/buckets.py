"""The daily buckets that OpenAI's cost and usage reports have in common."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ..common import (
    Api, Page, Report, Span, Spans, Table, all_records, as_count, errors, get_field, listed_page,
    required_list, times,
)  # fmt: skip

ROOT = "/v1/organization"


def report(
    api: Api, path: str, table: Table, window: Span, group_by: Sequence[str], **part: str
) -> Report:
    def page(token: str | None) -> Page:
        query = {
            "start_time": int(window.start.timestamp()),
            "end_time": int(window.end.timestamp()),
            "bucket_width": "1d",
            "limit": window.length.days,
            "group_by[]": list(group_by) or None,
        }
        try:
            return listed_page(api.get(f"{ROOT}/{path}", **query, page=token), "next_page")
        except errors.Refused as error:
            # Cursors are known to fail, and a window that fits in one page needs none.
            if token and error.status == 400:
                raise errors.WindowTooLarge(str(error)) from None
            raise

    # A quiet day has a bucket too, so a day without one is not spoken for.
    days: dict[datetime, list[Any]] = {}
    clipped = []
    for bucket in all_records(page):
        span = Span(_time(bucket, "start_time"), _time(bucket, "end_time"))
        day = times.day_of(span.start)
        if span.end > day.end:
            raise errors.BadReply(f"The bucket from {span} is not one UTC day.")
        if not span or day.start not in window:
            continue
        if span == day or (span.start == day.start and day.end > times.now()):
            days[day.start] = required_list(bucket, "result" if "result" in bucket else "results")
        else:
            clipped.append(day)
    # Only money is worth a gap, which fails every sync until it is filled.
    return Report(table, days, part, Spans(clipped if table.costs else ()))


def _time(bucket: Any, name: str) -> datetime:
    seconds = as_count(get_field(bucket, name))
    if seconds is None or seconds >= times.END_OF_TIME.timestamp():
        raise errors.BadReply(f"A bucket has no usable {name}.")
    return times.EPOCH + seconds * times.SECOND
