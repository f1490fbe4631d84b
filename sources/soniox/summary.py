"""GET /v1/usage/summary: Soniox's own totals per UTC day."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal

from ..common import Api, Span, errors, reconcile, required_field, times
from .logs import USAGE_LOGS

LARGEST_RANGE = 366 * times.DAY
_MEASURES = (
    "input_cost_usd",
    "output_cost_usd",
    "input_text_tokens",
    "input_audio_tokens",
    "output_text_tokens",
    "output_audio_tokens",
)


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    logged_from = stored.first_day_with(USAGE_LOGS, "duration_cost_usd") or date.max
    for window in span.widened_to(times.DAY).split(LARGEST_RANGE):
        start, end = times.iso(window.start), times.iso(window.end)
        reply = api.get("/v1/usage/summary", start_time=start, end_time=end)
        total = required_field(reply, "total", dict)
        requests = _series(total, "num_requests", window)
        yield from reconcile.compare("requests", requests, stored.daily(USAGE_LOGS, window))
        for measure in filter(total.__contains__, _MEASURES):
            ours = stored.daily(USAGE_LOGS, window, measure)
            yield from reconcile.compare(measure, _series(total, measure, window), ours)

        by_duration = (
            _series(total, "duration_cost_usd", window) if "duration_cost_usd" in total else {}
        )
        ours = stored.daily(USAGE_LOGS, window, "cost_usd")
        for comparison in reconcile.compare("cost_usd", _series(total, "cost_usd", window), ours):
            # Logs without this field may or may not have its amount in their cost_usd.
            unlogged = by_duration.get(comparison.day) if comparison.day < logged_from else None
            if not comparison.agrees and comparison.provider - comparison.warehouse == unlogged:
                note = "Soniox's summary adds a duration_cost_usd that its usage logs leave out."
                yield replace(comparison, agrees=True, note=note)
            else:
                yield comparison


def _series(total: dict[str, object], measure: str, window: Span) -> dict[date, Decimal]:
    days = list(map(reconcile.reported_day, required_field(total, "days", list)))
    if (count := len(values := required_field(total, measure, list))) != len(days):
        raise errors.BadReply(f"The summary has {count} values of {measure} for {len(days)} days.")
    series = zip(days, map(reconcile.reported_number, values), strict=True)
    return {day: value for day, value in series if window.start.date() <= day < window.end.date()}
