"""GET /v1/usage/summary: Soniox's own totals per UTC day."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal

from ..common.core.errors import BadReply
from ..common.core.spans import Span
from ..common.core.times import DAY, iso
from ..common.interface.audit import Figure, Stored, compare, reported_day, reported_number
from ..common.transport.http import Api, part
from .logs import USAGE_LOGS

LARGEST_RANGE = 366 * DAY
_MEASURES = (
    "input_cost_usd",
    "output_cost_usd",
    "input_text_tokens",
    "input_audio_tokens",
    "output_text_tokens",
    "output_audio_tokens",
)


def audit(api: Api, stored: Stored, span: Span) -> Iterator[Figure]:
    logged_from = stored.first_day_with(USAGE_LOGS, "duration_cost_usd") or date.max
    for window in span.widened_to(DAY).split(LARGEST_RANGE):
        reply = api.get("/v1/usage/summary", start_time=iso(window.start), end_time=iso(window.end))
        total = part(reply, "total", dict)
        yield from compare(
            "requests", _series(total, "num_requests", window), stored.daily(USAGE_LOGS, window)
        )
        for measure in filter(total.__contains__, _MEASURES):
            ours = stored.daily(USAGE_LOGS, window, measure)
            yield from compare(measure, _series(total, measure, window), ours)

        by_duration = (
            _series(total, "duration_cost_usd", window) if "duration_cost_usd" in total else {}
        )
        ours = stored.daily(USAGE_LOGS, window, "cost_usd")
        for figure in compare("cost_usd", _series(total, "cost_usd", window), ours):
            # Logs without this field may or may not have its amount in their cost_usd.
            unlogged = by_duration.get(figure.day) if figure.day < logged_from else None
            if not figure.agrees and figure.provider - figure.warehouse == unlogged:
                note = "Soniox's summary adds a duration_cost_usd that its usage logs leave out."
                yield replace(figure, agrees=True, note=note)
            else:
                yield figure


def _series(total: dict[str, object], measure: str, window: Span) -> dict[date, Decimal]:
    days, values = part(total, "days", list), part(total, measure, list)
    if len(days) != len(values):
        raise BadReply(f"The summary has {len(values)} values of {measure} for {len(days)} days.")
    series = zip(map(reported_day, days), map(reported_number, values), strict=True)
    return {day: value for day, value in series if window.start.date() <= day < window.end.date()}
