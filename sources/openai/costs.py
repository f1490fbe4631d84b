"""GET /v1/organization/costs, and the names of the projects in it."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from ..common import (
    NUMBER, PRECISE_NUMBER, TEXT, Api, Event, Page, ReadContext, Report, Span,
    Spans, daily_table, get_field, listed_page, names_table, paginate, read_names, reconcile,
    restated_days, times,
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
    today = times.floor(times.now(), times.DAY)
    report(api, "costs", COSTS, Span(today - times.DAY, today), ())


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against the ungrouped total of each day."""

    def compare(window: Span) -> Iterator[reconcile.Comparison]:
        totals = report(api, "costs", COSTS, window, ())
        ours = stored.daily(COSTS, window, "amount__value")
        return reconcile.compare_report("amount", totals, _amount, ours, _TOLERANCE)

    return reconcile.by_window(span, compare)


def _amount(result: Any) -> Any:
    return get_field(get_field(result, "amount"), "value")


def _project_names(api: Api) -> dict[Any, Any]:
    def page(after: str | None) -> Page:
        reply = api.get(f"{ROOT}/projects", include_archived=True, limit=100, after=after)
        return listed_page(reply, "last_id")

    projects = (project for found in paginate(page) for project in found.records)
    return {str(get_field(project, "id")): get_field(project, "name") for project in projects}
