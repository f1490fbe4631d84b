"""One endpoint reports the days that were billed in credits, and another those billed by cost."""

import bisect
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

from ..common import (
    LARGEST_WINDOW, Api, Span, errors, reconcile, required_field, required_list, times, with_fields,
)  # fmt: skip

Billing = Literal["credits", "cost"]
Rows = list[tuple[datetime | None, dict[str, Any]]]

PATHS: dict[Billing, str] = {
    "credits": "/v1/workspace/analytics/query/usage-by-product-over-time",
    "cost": "/v1/workspace/analytics/usage",
}
_NAMES_OF_PEOPLE = ("user_label", "api_key_name", "voice_name")
_FIRST_DAY = times.EPOCH.replace(year=2020)


def rows_by_billing(api: Api, window: Span, group_by: Sequence[str]) -> tuple[Rows, Span]:
    """Each day from the one endpoint that it belongs to; and the days that are billed by cost."""
    if not (window := window & Span(_FIRST_DAY, times.END_OF_TIME)):
        return [], window
    try:
        return _rows(api, "credits", window, group_by), Span(window.end, window.end)
    except errors.ProviderError as error:
        if not _is_refusal(error):
            raise
    moved = _first_day_by_cost(api, window)
    by_credits, by_cost = Span(window.start, moved), Span(moved, window.end)
    try:
        # If the end is included, a range up to midnight would reach the day of the move.
        rows = _rows(api, "credits", by_credits, group_by, short=True) if by_credits else []
        return rows + (_rows(api, "cost", by_cost, group_by) if by_cost else []), by_cost
    except errors.Refused as error:
        if _is_refusal(error):  # the largest window is not documented
            raise errors.WindowTooLarge(str(error)) from None
        raise


def has_cost_billing(api: Api, span: Span) -> bool:
    """Whether the cost endpoint shows any usage, without which a refusal may have another cause."""
    for window in reversed(list(span.split(LARGEST_WINDOW))):
        with suppress(errors.Refused):
            rows = [row for _, row in _rows(api, "cost", window, ())]
            if any(reconcile.total_of(rows, name) for name in ("total_cost", "total_charge_count")):
                return True
    return False


def _first_day_by_cost(api: Api, window: Span) -> datetime:
    """The credits endpoint refuses every day from the move on, and no reply says when that was."""

    def is_refused(day: Span) -> bool:
        try:
            _rows(api, "credits", day, (), short=True)
        except errors.ProviderError as error:
            if _is_refusal(error):
                return True
            raise
        return False

    days = list(window.split(times.DAY))
    if not is_refused(times.day_of(times.now())):  # so the refusal had another cause
        return window.end
    first = 0 if is_refused(days[0]) else bisect.bisect(days, False, 1, key=is_refused)
    return window.start + first * times.DAY


def _is_refusal(error: errors.ProviderError) -> bool:
    return 400 <= error.status < 500 and error.status not in (401, 403, 429)


def _rows(
    api: Api, billing: Billing, span: Span, group_by: Sequence[str], *, short: bool = False
) -> Rows:
    reply = api.post(
        PATHS[billing],
        start_time=int(span.start.timestamp()) * 1000,
        end_time=int(span.end.timestamp()) * 1000 - short,
        interval_seconds=86400,
        group_by=list(group_by) or None,
    )
    columns = list(map(str, required_field(reply, "columns", list)))
    if "timestamp" not in columns:
        raise errors.BadReply("The reply has no column 'timestamp'.")
    rows = []
    for cells in required_list(reply, "rows"):
        if not isinstance(cells, list) or len(cells) != len(columns):
            raise errors.BadReply("A row of the reply does not match its columns.")
        rows.append(
            {c: v for c, v in zip(columns, cells, strict=True) if c not in _NAMES_OF_PEOPLE}
        )
    unit = dict(zip(columns, reply.get("column_units") or (), strict=False)).get("total_cost")
    # One unit cannot be right for a column that mixes currencies.
    is_mixed = len({str(row["fiat_currency"]) for row in rows if row.get("fiat_currency")}) > 1
    dated = []
    for row in rows:
        day, own = times.record_time(row.pop("timestamp")), row.get("fiat_currency")
        if not day or day in span:
            currency = (own or unit) if is_mixed else (unit or own)
            dated.append((day, with_fields(row, billed_in=billing, currency=currency)))
    return dated
