"""GET /v1/organizations/cost_report and /usage_report/messages"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ..common import (
    Api, Page, Report, Span, Table, all_records, errors, get_field, listed_page, required_list,
    times, with_fields,
)  # fmt: skip
from .tables import COSTS

USAGE_BY = ("workspace_id", "model", "service_tier")
COST_BY = ("workspace_id", "description")


def report(api: Api, table: Table, window: Span, group_by: Sequence[str]) -> Report:
    today = times.floor(min(times.now(), api.first_reply_time or times.now()), times.DAY)
    # Cost may stop at today's midnight, and a window that starts there is then refused.
    start = min(window.start, today - times.DAY) if table is COSTS else window.start
    path = "cost_report" if table is COSTS else "usage_report/messages"

    def page(token: str | None) -> Page:
        query = {
            "starting_at": times.iso(start),
            "ending_at": times.iso(window.end),
            "bucket_width": "1d",
            "group_by[]": list(group_by) or None,
            "limit": 31,
        }
        return listed_page(api.get(f"/v1/organizations/{path}", **query, page=token), "next_page")

    # A quiet day has a bucket too, so a day without one is not spoken for.
    days: dict[datetime, list[Any]] = {}
    for bucket in all_records(page):
        day = times.record_time(get_field(bucket, "starting_at"))
        if not day or day != times.floor(day, times.DAY):
            raise errors.BadReply("A bucket does not start at a UTC midnight.")
        results = required_list(bucket, "results")
        is_unknown = table is COSTS and day >= today and not results
        if day in window and not is_unknown:
            days[day] = [with_fields(result, pair="legacy") for result in results]
    return Report(table, days)
