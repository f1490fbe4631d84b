"""GET /v1/voice-usage: the names of voices, and Supertone's own totals per UTC day."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from ..common.core.errors import ProviderError
from ..common.core.spans import Span
from ..common.core.times import DAY, HOUR, record_time
from ..common.incremental.feed import Event, Notice
from ..common.incremental.paging import field_of
from ..common.interface.audit import Figure, Stored, compare, reported_day, reported_number
from ..common.records.batches import Records
from ..common.records.tables import TEXT, Table
from ..common.transport.http import Api, few_retries, part
from .buckets import USAGE

LARGEST_RANGE = 30 * DAY
# Supertone adds minutes up in floating point, so a day can differ from its hours in far digits.
_FLOAT_NOISE_MINUTES = Decimal("0.000001")

VOICES = Table("supertone_voices", {"voice_id": TEXT, "name": TEXT}, key=("voice_id",))


class VoiceNames:
    """Asks only about voices that this run has not met yet, and gives up at the first error."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._met: set[str] = set()
        self._available = True

    def of(self, rows: list[Any], window: Span) -> Iterator[Event]:
        new = {
            voice: record_time(row.get("starting_at")) or window.start
            for row in reversed(rows)
            if isinstance(voice := field_of(row, "voice_id"), str) and voice not in self._met
        }
        if not new or not self._available:
            return
        self._met |= new.keys()
        first_uses = Span(min(new.values()), max(new.values()) + HOUR)
        try:
            with few_retries():
                usages = list(_usages(self._api, first_uses))
        except ProviderError as error:
            self._available = False
            yield Notice(f"Going on without voice names. {error}")
            return
        named = ((field_of(usage, "voice_id"), field_of(usage, "name")) for usage in usages)
        names = {v: name for v, name in named if isinstance(v, str) and v in new and name}
        yield Records(VOICES, [{"voice_id": voice, "name": name} for voice, name in names.items()])


def audit(api: Api, stored: Stored, span: Span) -> Iterator[Figure]:
    minutes: dict[date, Decimal] = defaultdict(Decimal)
    for usage in _usages(api, span):
        day = reported_day(field_of(usage, "date"))
        minutes[day] += reported_number(field_of(usage, "total_minutes_used"))
    ours = stored.daily(USAGE, span.widened_to(DAY), "minutes_used")
    return compare("minutes_used", minutes, ours, tolerance=_FLOAT_NOISE_MINUTES)


def _usages(api: Api, span: Span) -> Iterator[Any]:
    for window in span.widened_to(DAY).split(LARGEST_RANGE):
        first, last = window.start.date(), (window.end - DAY).date()
        reply = api.get("/v1/voice-usage", start_date=str(first), end_date=str(last))
        yield from part(reply, "usages", list)
