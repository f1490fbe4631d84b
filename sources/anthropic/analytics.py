"""GET /v1/organizations/analytics/cost and /analytics/usage"""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from ..common import (
    Api, Page, Report, Span, Table, all_records, errors, get_field, jsontext, listed_page,
    required_field, times, with_fields,
)  # fmt: skip
from .tables import COSTS

BEGINS = datetime(2026, 1, 1, tzinfo=UTC)
HISTORY = 365 * times.DAY  # or 456 days: the vendor says both
USAGE_BY = ("workspace_id", "model", "service_tier")
COST_BY = (*USAGE_BY, "cost_type", "token_type")

_BETA = {"anthropic-beta": "analytics-usage-cost-2026-08-24"}


def report(
    api: Api, table: Table, window: Span, group_by: Sequence[str]
) -> tuple[Report, datetime]:
    """With the time of the last refresh, which is the epoch if there has been none."""
    measures = "cost" if table is COSTS else "usage"
    refreshed_at = times.END_OF_TIME

    def page(token: str | None) -> Page:
        nonlocal refreshed_at
        query = {
            "starting_at": times.iso(window.start),
            "ending_at": times.iso(window.end),
            "time_bucket_width": "1d",
            "group_by[]": list(group_by) or None,
            "order_by": "time",
            "order": "asc",
            "limit": 1000,
        }
        path = f"/v1/organizations/analytics/{measures}"
        try:
            reply = api.get(path, jsontext.loads, _BETA, **query, page=token)
        except errors.EndpointMissing as error:
            if token and error.status == 410:
                raise errors.PagingError(
                    "Anthropic refreshed its data between two pages."
                ) from None
            raise
        said = times.record_time(reply.get("data_refreshed_at")) or times.EPOCH
        refreshed_at = min(refreshed_at, said)
        return listed_page(reply, "next_page")

    rows = [_dated(row, measures) for row in all_records(page)]
    return Report.of(table, window, rows), refreshed_at


def _dated(row: Any, measures: str) -> tuple[datetime | None, dict[str, Any]]:
    """In the legacy pair's shape, with the dimensions and the measures side by side."""
    fields = with_fields(required_field(row, measures, dict), **get_field(row, "group") or {})
    rest = {k: v for k, v in row.items() if k not in ("group", measures, "ending_at")}
    return times.record_time(row.get("starting_at")), with_fields(rest, **fields, pair="analytics")
