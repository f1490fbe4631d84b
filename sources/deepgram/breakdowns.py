"""GET /v1/projects/{id}/billing/breakdown and /usage/breakdown"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any
from urllib.parse import quote

from ..common import (
    COUNT, PRECISE_NUMBER, TEXT, Api, Covered, Event, Failed, Notice, ReadContext, Report, Span,
    Spans, Table, daily_table, errors, get_field, names_table, read_names, reconcile,
    required_field, required_list, restated_days, times,
)  # fmt: skip

PROJECTS_PATH = "/v1/projects"
WINDOW = 30 * times.DAY  # one day more is asked for
_TOLERANCE = Decimal("0.000001")
_DATES = dict.fromkeys(("grouping__start", "grouping__end"), TEXT)

BILLING = daily_table(
    "deepgram_billing",
    {"dollars": PRECISE_NUMBER, "grouping__line_item": TEXT, "grouping__accessor": TEXT, **_DATES},
    part="project_id",
    costs=("dollars",),
    signature=("grouping__line_item", "dollars"),
)
TOTALS = daily_table(
    "deepgram_billing_totals",
    {"dollars": PRECISE_NUMBER, **_DATES},
    part="project_id",
    costs=("dollars",),
)
USAGE = daily_table(
    "deepgram_usage",
    {
        "grouping__endpoint": TEXT,
        **dict.fromkeys(("hours", "total_hours", "agent_hours"), PRECISE_NUMBER),
        **dict.fromkeys(("tokens_in", "tokens_out", "tts_characters", "requests"), COUNT),
        **_DATES,
    },
    part="project_id",
    signature=("grouping__endpoint", "hours", "requests"),
)
PROJECTS = names_table("deepgram_projects")


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    api, names = context.api, projects(context.api)
    unpriced: set[str] = set()
    has_failed = False

    def fetch(window: Span) -> Iterator[Report]:
        for project in names:
            if not (usage := _report(api, USAGE, project, window, ["endpoint"])):
                continue
            yield usage
            if project in unpriced:
                continue
            # The total comes last, so that today's leaves no less than nothing over.
            lines = _report(api, BILLING, project, window, ["line_item", "accessor"])
            if lines and (totals := _report(api, TOTALS, project, window)):
                yield from map(_without_unknown_days, (lines, totals))
            else:
                unpriced.add(project)

    def read_days(days: Spans) -> Iterator[Event]:
        nonlocal has_failed
        for event in restated_days(context, days, fetch, WINDOW):
            has_failed |= isinstance(event, Failed)
            yield event

    yield from read_names(context, PROJECTS, lambda: names)
    yield from read_days(due)
    if not context.is_backfill and not has_failed:
        # The days before the lookback lack a project, or its billing, that is visible only now.
        visible = {*names, *(f"{project} billing" for project in names.keys() - unpriced)}
        if visible - set(context.state.get("visible", visible)):
            earlier = Spans(span.widened_to(times.DAY) for span in context.before.covered) - due
            yield from read_days(earlier)
        if not has_failed:
            context.state["visible"] = sorted(visible)
            yield Covered(Span(context.started, context.started))  # which saves that
    if unpriced:
        yield Notice(
            f"The key may not read the billing of {', '.join(sorted(unpriced))}, so that usage is "
            "unpriced. A key with the role admin or owner has the scope billing:read."
        )


def probe(api: Api) -> None:
    yesterday = times.yesterday()
    for project in projects(api):
        _report(api, USAGE, project, yesterday)


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against each project's ungrouped dollars, or its requests if the key may not see those."""

    def compare(project: str, window: Span) -> Iterator[reconcile.Comparison]:
        totals = _report(api, TOTALS, project, window)
        if not totals or totals != _without_unknown_days(totals):
            totals = _report(api, USAGE, project, window)
        if totals:
            measure = "dollars" if totals.table is TOTALS else "requests"
            ours = stored.daily(totals.table, window, measure, project_id=project)
            label = f"{measure} of {project}"
            yield from reconcile.compare_report(label, totals, measure, ours, _TOLERANCE)

    for project in projects(api):
        yield from reconcile.by_window(span, partial(compare, project), WINDOW)


def projects(api: Api) -> dict[str, Any]:
    """Their names, by id."""
    listed = required_list(api.get(PROJECTS_PATH), "projects")
    return {required_field(project, "project_id", str): project.get("name") for project in listed}


def path(project: str) -> str:
    return f"{PROJECTS_PATH}/{quote(project, safe='')}"


def _report(
    api: Api, table: Table, project: str, window: Span, grouping: Sequence[str] = ()
) -> Report | None:
    """None if the key may not see the money, or if the project has been deleted."""
    kind = "usage" if table is USAGE else "billing"
    # The end may or may not be included, so it is the day after the last.
    dates = {"start": str(window.start.date()), "end": str(window.end.date())}
    try:
        reply = api.get(
            f"{path(project)}/{kind}/breakdown", **dates, grouping=list(grouping) or None
        )
    except errors.ProviderError as error:
        if kind == "billing" and error.status in (401, 403):
            return None
        if error.status == 400:  # the largest window is not documented
            raise errors.WindowTooLarge(str(error)) from None
        if error.status == 404 and project not in projects(api):
            return None
        raise
    resolution = required_field(reply, "resolution", dict)
    if (resolution.get("units"), resolution.get("amount")) != ("day", 1):
        raise errors.WindowTooLarge(f"Deepgram's resolution is not one day, but {resolution}.")
    rows = (
        (reconcile.reported_midnight(get_field(get_field(row, "grouping"), "start")), row)
        for row in required_list(reply, "results")
    )
    return Report.of(table, window, rows, project_id=project)


def _without_unknown_days(report: Report) -> Report:
    """A contract account's rows have no dollars, which is not the same as none."""
    known = {
        day: rows
        for day, rows in report.days.items()
        if not rows or any(row.get("dollars") is not None for row in rows)
    }
    return replace(report, days=known)
