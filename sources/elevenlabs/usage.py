"""The daily rows, and their totals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import cache

from ..common import (
    COUNT, PRECISE_NUMBER, TEXT, Api, Event, ReadContext, Report, Span, Spans,
    daily_table, errors, reconcile, restated_days, times,
)  # fmt: skip
from .endpoints import has_cost_billing, rows_by_billing

_GROUP_BY = ("product_type", "model", "fiat_currency")
_TOLERANCE = Decimal("0.000001")  # the amounts are floats

USAGE = daily_table(
    "elevenlabs_usage",
    {
        **dict.fromkeys(("billed_in", *_GROUP_BY, "currency"), TEXT),
        **dict.fromkeys(("total_usage", "usage_count"), COUNT),
        **dict.fromkeys(("total_cost", "total_minutes", "total_charge_count"), PRECISE_NUMBER),
    },
    costs=("total_cost",),
    currency="currency",
    signature=("product_type", "model", "total_cost", "total_charge_count"),
)


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    @cache
    def has_moved() -> bool:
        so_far = context.bounds & Span(times.EPOCH, context.provider_now)
        return has_cost_billing(context.api, so_far.widened_to(times.DAY))

    def fetch(window: Span) -> list[Report]:
        # The totals come first, so that new usage can only make the rows the larger.
        totals, _ = _report(context.api, window, ())
        report, by_cost = _report(context.api, window, _GROUP_BY)
        if short := next((day for day in totals.days if _falls_short(report, totals, day)), None):
            # The reply has no pages, and may be cut off without a word.
            raise errors.WindowTooLarge(f"The rows for {short.date()} fall short of its total.")
        if by_cost and not context.state.get("has_cost_billing"):
            if (
                not any(report.days[day.start] for day in by_cost.split(times.DAY))
                and not has_moved()
            ):
                return [replace(report, unready=Spans([by_cost]))]
            context.state["has_cost_billing"] = True
        return [report]

    return restated_days(context, due, fetch)


def probe(api: Api) -> None:
    _report(api, times.day_of(times.now()), ())


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against the ungrouped totals of each day."""

    def compare(window: Span) -> Iterator[reconcile.Comparison]:
        totals, _ = _report(api, window, ())
        for measure in ("total_cost", "total_charge_count"):
            ours = stored.daily(USAGE, window, measure)
            yield from reconcile.compare_report(measure, totals, measure, ours, _TOLERANCE)

    return reconcile.by_window(span, compare)


def _report(api: Api, window: Span, group_by: Sequence[str]) -> tuple[Report, Span]:
    rows, by_cost = rows_by_billing(api, window, group_by)
    return Report.of(USAGE, window, rows), by_cost


def _falls_short(report: Report, totals: Report, day: datetime) -> bool:
    for measure in ("total_cost", "total_charge_count", "total_usage"):
        found, total = (reconcile.total_of(each.days[day], measure) for each in (report, totals))
        if total - found > _TOLERANCE * (1 + abs(total)):
            return True
    return False
