"""Days on which the ledger is no longer what its raw rows give, as after a change by hand."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from ...sources.common.core.times import DAY, SECOND, Span
from ..warehouse import Session
from .builder import Builder
from .customers import stored_rules
from .inputs import inputs_of
from .partitions import Partition, zone_of
from .staleness import ALL_TIME, built_with, read_states, save_states
from .tables import DAILY_USAGE


@dataclass
class Drift:
    provider: str
    days: list[date]
    is_rebuilt: bool = False


def ledger_drift(session: Session, providers: Collection[str], since: date | None) -> list[Drift]:
    """Of all providers if none is named. One that the next sync will build anew is left out."""
    zone, currency = built_with(states := read_states(session))
    if not (zone and currency and DAILY_USAGE.name in session.table_names) or session.unreadable:
        return []
    inputs = inputs_of(session, list(states))
    builder = Builder(session, zone, currency, inputs, stored_rules(session))
    first, last = since or ALL_TIME.start.date(), ALL_TIME.end.date() - DAY
    found = (
        Drift(name, builder.changed_days(Partition(name, first, last)))
        for name in inputs
        if name in (providers or inputs)
        and states[name].models == builder.fingerprint
        and not states[name].stale
        and (states[name].raw_rows or inputs[name].is_imported)
    )
    return [drift for drift in found if drift.days]


def mark_drift(session: Session, drifts: Collection[Drift]) -> None:
    """As stale, so that the next build redoes those days."""
    zone, _ = built_with(states := read_states(session))
    for drift in drifts:
        own_zone = zone_of(drift.provider, ZoneInfo(zone or "UTC"))
        for day in drift.days:
            start = datetime.combine(day, time(), own_zone)
            states[drift.provider].mark_stale(Span(start, start + SECOND))
    save_states(session, [states[drift.provider] for drift in drifts])
