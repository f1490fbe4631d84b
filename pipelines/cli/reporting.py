"""`report`, `statement` and `export`."""

from ...sources.common.core.errors import SettingsError
from ..app import Project
from ..ledger.problems import raise_if_behind
from ..reporting.questions import dimensions_in, parse_scope
from ..reporting.statements import parse_markup
from .opening import with_project
from .output import print_json, print_line, print_table
from .report_view import print_report
from .streams import note
from .text import counted


@with_project
def report(
    project: Project,
    month: str | None,
    since: str | None,
    until: str | None,
    by: tuple[str, ...],
    where: tuple[str, ...],
    in_full: bool,
    html: str | None,
    as_json: bool,
) -> None:
    scope, shows_all = parse_scope(where), in_full or as_json or bool(html)
    figures = project.report(
        month, since, until, dimensions_in(by), html, scope=scope, in_full=shows_all
    )
    if html:
        note(f"Wrote {html}")
    if as_json:
        print_json(figures)
    elif not html:
        print_report(figures, in_full=in_full)
    raise_if_behind(figures.ledger_behind)


@with_project
def statement(
    project: Project,
    customer: str | None,
    for_all: bool,
    month: str,
    markup: str | None,
    out: str,
    as_json: bool,
) -> None:
    if for_all == bool(customer):
        raise SettingsError("Name one customer, or pass --all.")
    written = project.statements(customer, month, parse_markup(markup), out)
    if as_json:
        print_json({"statements": written})
        return
    rows = ((s.customer, f"{s.total:,f} {s.currency}", str(s.page), str(s.csv)) for s in written)
    print_table(("Customer", "Total", "Page", "CSV"), rows, numeric=[1])


@with_project
def export(
    project: Project,
    layout: str,
    out: str,
    month: str | None,
    since: str | None,
    until: str | None,
    where: tuple[str, ...],
    as_json: bool,
) -> None:
    files = project.export(layout, out, month, since, until, parse_scope(where))
    if as_json:
        print_json({"files": files})
        return
    for file in files:
        left_out = f"; left out {counted(file.left_out, 'unpriced row')}" * (layout == "focus")
        print_line(f"{file.path}: {counted(file.rows, 'row')}{left_out}")
