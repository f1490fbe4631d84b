"""GET /v1/organization/costs, and the names of the projects in it."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from ..common import (
    NUMBER, PRECISE_NUMBER, TEXT, Api, Event, ReadContext, Report, Span, Spans, daily_table,
    listed_names, names_table, read_names, reconcile, restated_days, times,
)  # fmt: skip
from .buckets import ROOT, report

# Some amounts have been through a float on OpenAI's side, so a total and its parts differ there.
_TOLERANCE = Decimal("1e-9")

COSTS = daily_table(
    "openai_costs",
    {
        **dict.fromkeys(("object", "project_id", "line_item", "model", "token_type"), TEXT),
        "amount__value": PRECISE_NUMBER,
        "amount__value__v_text": TEXT,  # declared, since amounts of 37 decimals are usual
        "amount__currency": TEXT,
        "quantity": NUMBER,
        "quantity_unit": TEXT,
        **dict.fromkeys(("organization_id", "organization_name", "project_name"), TEXT),
    },
    costs=("amount__value",),
    currency="amount__currency",
    names={"project_name": ("project_id",)},
    signature=("project_id", "line_item", "amount__value"),
)
PROJECTS = names_table("openai_projects")


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    def fetch(window: Span) -> list[Report]:
        return [report(context.api, "costs", COSTS, window, ("project_id", "line_item"))]

    yield from read_names(context, PROJECTS, partial(_project_names, context.api))
    yield from restated_days(context, due, fetch)


def probe(api: Api) -> None:
    report(api, "costs", COSTS, times.yesterday(), ())


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against the ungrouped total of each day."""

    def compare(window: Span) -> Iterator[reconcile.Comparison]:
        totals = report(api, "costs", COSTS, window, ())
        ours = stored.daily(COSTS, window, "amount__value")
        return reconcile.compare_report("amount", totals, "amount.value", ours, _TOLERANCE)

    return reconcile.by_window(span, compare)


def _project_names(api: Api) -> dict[str, Any]:
    return listed_names(api, f"{ROOT}/projects", "after", include_archived=True, limit=100)
