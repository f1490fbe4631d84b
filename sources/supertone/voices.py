"""GET /v1/voice-usage: the names of voices, and Supertone's own totals per UTC day."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from ..common import (
    TEXT, Api, Event, Notice, Records, Span, Table, errors, few_retries, get_field, reconcile,
    required_field, times,
)  # fmt: skip
from .buckets import USAGE

LARGEST_RANGE = 30 * times.DAY
# Supertone adds minutes up in floating point, so a day can differ from its hours in far digits.
_TOLERANCE_MINUTES = Decimal("0.000001")

VOICES = Table(
    "supertone_voices",
    {"voice_id": TEXT, "name": TEXT},
    key=("voice_id",),
    names={"name": ("voice_id",)},
)


class VoiceNames:
    """Asks only about voices that this run has not met yet, and gives up at the first error."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._met: set[str] = set()
        self._available = True

    def of(self, rows: list[Any], window: Span) -> Iterator[Event]:
        new = {
            voice: times.record_time(row.get("starting_at")) or window.start
            for row in reversed(rows)
            if isinstance(voice := get_field(row, "voice_id"), str) and voice not in self._met
        }
        if not new or not self._available:
            return
        self._met |= new.keys()
        first_uses = Span(min(new.values()), max(new.values()) + times.HOUR)
        try:
            with few_retries():
                usages = list(_usages(self._api, first_uses))
        except errors.ProviderError as error:
            self._available = False
            yield Notice(f"Going on without voice names. {error}")
            return
        named = ((get_field(usage, "voice_id"), get_field(usage, "name")) for usage in usages)
        names = {v: name for v, name in named if isinstance(v, str) and v in new and name}
        yield Records(VOICES, [{"voice_id": voice, "name": name} for voice, name in names.items()])


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    minutes: dict[date, Decimal] = defaultdict(Decimal)
    for usage in _usages(api, span):
        day = reconcile.reported_day(get_field(usage, "date"))
        minutes[day] += reconcile.reported_number(get_field(usage, "total_minutes_used"))
    ours = stored.daily(USAGE, span.widened_to(times.DAY), "minutes_used")
    return reconcile.compare("minutes_used", minutes, ours, tolerance=_TOLERANCE_MINUTES)


def _usages(api: Api, span: Span) -> Iterator[Any]:
    for window in span.widened_to(times.DAY).split(LARGEST_RANGE):
        first, last = window.start.date(), (window.end - times.DAY).date()
        reply = api.get("/v1/voice-usage", start_date=str(first), end_date=str(last))
        yield from required_field(reply, "usages", list)
