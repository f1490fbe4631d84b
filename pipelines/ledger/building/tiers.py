"""Fills `tiered_costs`. A tiered line's cost depends on all that its month has used before it."""

from collections.abc import Collection, Sequence

from ....sources.common import Span, Spans
from ....sources.common.core.times import DAY, END_OF_TIME, midnight
from ...warehouse import Session
from ...warehouse.session import as_rows
from ..partition import Partition
from ..periods import month_of
from ..render import sql_file
from ..rules.rates import RATE_TIERS, TIERED_COSTS, Rate, tier_rows
from ..storing import store
from .queries import RATED_LINES, Queries


def tiered_meters(rates: Collection[Rate], provider: str) -> list[str]:
    return sorted({rate.meter for rate in rates if rate.tiers and rate.provider == provider})


def with_rest_of_months(stale: Spans) -> Spans:
    """Usage that comes late, or goes, moves all later usage of its month to another tier."""
    ends = ((span, month_of((span.end - DAY).date()).last) for span in stale)
    return Spans(Span(span.start, min(midnight(last) + DAY, END_OF_TIME)) for span, last in ends)


def save_tiers(session: Session, rates: Sequence[Rate]) -> None:
    if session.has(RATE_TIERS):
        stored = session.all_rows(RATE_TIERS)
        stored.sort(key=lambda row: (row["tiers"], row["from_quantity"]))
        if (rows := list(tier_rows(rates))) != stored:
            store(session, RATE_TIERS, as_rows(RATE_TIERS, rows))


def price_tiers(session: Session, queries: Queries, meters: Sequence[str], days: Partition) -> None:
    if meters:
        from_first = days._replace(first=days.first.replace(day=1))
        tables = {RATED_LINES: queries.rated(queries.lines(from_first))}
        query = queries.renderer.query(
            sql_file("rates/tiered_costs.sql"), tables, meters=meters, days=days.dated("usage_date")
        )
        session.overwrite(TIERED_COSTS, query, days.rows())
    elif session.has_rows(TIERED_COSTS, days.rows()):
        session.delete(TIERED_COSTS, days.rows())
