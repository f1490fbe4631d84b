"""Notes which part of the ledger a load puts out of date."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

import pyarrow.compute as pc

from usagehouse.sources.common.batches import Batch
from usagehouse.sources.common.spans import Span
from usagehouse.sources.common.tables import Table
from usagehouse.sources.registry import PROVIDERS

from ..warehouse import Session
from .state import ALL_TIME, read_states, save_states


@contextmanager
def tracking_staleness(session: Session, batches: Sequence[Batch]) -> Iterator[None]:
    """Wraps a load. The note is saved first, so that a crash cannot leave the ledger behind."""
    spans = {n: span for n, p in PROVIDERS.items() if (span := _time_span(p.table, batches))}
    states = [state for state in read_states(session).values() if state.provider in spans]
    untouched = {}
    for state in states:
        span = spans[state.provider]
        total, untouched[state.provider] = _count(session, state.provider, span)
        state.mark_stale(span if total == state.raw_rows else ALL_TIME)
    save_states(session, states)
    yield
    for state in states:
        state.raw_rows, outside = _count(session, state.provider, spans[state.provider])
        if outside != untouched[state.provider]:  # a record came back with another time
            state.mark_stale(ALL_TIME)
    save_states(session, states)


def _time_span(table: Table, batches: Sequence[Batch]) -> Span | None:
    extremes = (pc.min_max(batch.data[table.time]) for batch in batches if batch.table is table)
    times = [time for pair in extremes for time in pair.as_py().values() if time]
    return Span(min(times), max(times) + timedelta(seconds=1)) if times else None


def _count(session: Session, provider: str, span: Span) -> tuple[int, int]:
    """All of a provider's raw rows, and those outside `span`."""
    table = PROVIDERS[provider].table
    name, time = session.name(table.name), session.column(table.time or "")
    [counts] = session.rows(
        f"SELECT (SELECT count(*) FROM {name}) AS total, "
        f"(SELECT count(*) FROM {name} WHERE {time} >= %s AND {time} < %s) AS inside",
        span.start,
        span.end,
    )
    return counts["total"], counts["total"] - counts["inside"]
