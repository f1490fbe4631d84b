"""Which of Anthropic's two pairs of endpoints each day is read from.

They may differ in discounts and in how they name a workspace, so an account's first sync settles
it: analytics as far back as it reaches, if the key may use it, and legacy for all other days.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any

from ..common import (
    LARGEST_WINDOW, Api, Event, ReadContext, Report, Span, Spans, Unavailable, errors, listed_names,
    read_names, reconcile, restated_days, times,
)  # fmt: skip
from . import analytics, legacy
from .tables import COSTS, USAGE, WORKSPACES

_REFUSALS = (400, 401, 403, 404)
# Each row is rounded to a millionth of a cent.
_TOLERANCE_CENTS = Decimal("0.001")


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    if "analytics_from" not in context.state:
        context.state["analytics_from"] = times.iso(_first_analytics_day(context.api))
    yield from read_names(context, WORKSPACES, partial(_workspace_names, context.api))
    by_legacy, by_analytics = _split(context.state)
    yield from restated_days(context, due & [by_legacy], partial(_legacy, context, by_legacy))
    yield from restated_days(context, due & [by_analytics], partial(_analytics, context))


def probe(api: Api) -> None:
    if _first_analytics_day(api) == times.END_OF_TIME:
        legacy.report(api, COSTS, times.yesterday(), ())


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against the ungrouped total of each day, from the pair that the day was read from."""
    span, (by_legacy, by_analytics) = span.widened_to(times.DAY), _split(stored.state)
    reachable = Span(times.yesterday().end - analytics.HISTORY, times.END_OF_TIME)

    def compare(totals: Report, window: Span) -> Iterator[reconcile.Comparison]:
        ours = stored.daily(COSTS, window, "amount")
        return reconcile.compare_report("cents", totals, "amount", ours, _TOLERANCE_CENTS)

    try:
        for window in (span & by_legacy).split(LARGEST_WINDOW):
            yield from compare(legacy.report(api, COSTS, window, ()), window)
    except errors.ProviderError as error:
        if not by_analytics or error.status not in _REFUSALS:
            raise
    for window in (span & by_analytics & reachable).split(LARGEST_WINDOW):
        totals, refreshed_at = analytics.report(api, COSTS, window, ())
        if refreshed_at == times.EPOCH:
            raise errors.BadReply("Anthropic's figures are not ready.")
        yield from compare(totals, window)


def _legacy(context: ReadContext, days: Span, window: Span) -> list[Report | Unavailable]:
    try:
        return [
            legacy.report(context.api, COSTS, window, legacy.COST_BY),
            legacy.report(context.api, USAGE, window, legacy.USAGE_BY),
        ]
    except errors.ProviderError as error:
        if days.end == times.END_OF_TIME or error.status not in _REFUSALS:
            raise
        reason = (
            "Analytics does not reach so far back, and this key may not read the older reports."
        )
        return [Unavailable(Span(window.start, days.end), reason)]


def _analytics(context: ReadContext, window: Span) -> list[Report | Unavailable]:
    try:
        costs, costs_at = analytics.report(context.api, COSTS, window, analytics.COST_BY)
        usage, usage_at = analytics.report(context.api, USAGE, window, analytics.USAGE_BY)
    except errors.Refused as error:
        reach = times.ceil(context.provider_now - analytics.HISTORY, times.DAY)
        if error.status != 400 or window.start >= reach:
            raise
        return [Unavailable(Span(window.start, reach), f"Anthropic said: {error}")]
    # The usual lag is put right by the lookback. Figures that are older than that, or older than
    # those that are stored, must not take their place.
    refreshed_at = min(costs_at, usage_at)
    known = times.record_time(context.before.state.get("refreshed_at")) or times.EPOCH
    if refreshed_at >= max(min(known, context.provider_now), context.provider_now - times.DAY):
        context.state["refreshed_at"] = times.iso(times.floor(refreshed_at, times.HOUR))
        return [costs, usage]
    unready = Spans([Span(times.floor(refreshed_at, times.DAY), times.END_OF_TIME)])
    return [replace(report, unready=unready) for report in (costs, usage)]


def _split(state: Mapping[str, Any]) -> tuple[Span, Span]:
    """The days of legacy, and those of analytics."""
    edge = datetime.fromisoformat(state.get("analytics_from", times.iso(times.END_OF_TIME)))
    return Span(times.EPOCH, edge), Span(edge, times.END_OF_TIME)


def _first_analytics_day(api: Api) -> datetime:
    try:
        analytics.report(api, COSTS, times.yesterday(), ())
    except errors.ProviderError as error:
        if error.status not in _REFUSALS:
            raise
        return times.END_OF_TIME
    return max(analytics.BEGINS, times.yesterday().end - analytics.HISTORY)


def _workspace_names(api: Api) -> dict[str, Any]:
    every = {"include_archived": True, "include_default": True}
    return listed_names(api, "/v1/organizations/workspaces", "after_id", **every, limit=1000)
