"""`providers`, and its subcommands."""

import sys
from typing import Any

import click

from ...sources.common.incremental.coverage import Backfill
from ..app import Project
from ..app.trial import Trial
from .opening import with_project
from .output import cell_text, json_text, print_json, print_line, print_table
from .shell import FAILED
from .streams import note
from .text import counted, period, printable


@with_project
def list_(project: Project, as_json: bool) -> None:
    listing = project.providers.listing()
    if as_json:
        print_json({"providers": listing})
        return
    print_table(
        ("Provider", "Vendor", "Kind", "Accounts"),
        (
            (p.name, p.title or "", p.kind, "(broken)" if p.problem else ", ".join(p.accounts))
            for p in listing
        ),
    )
    for problem in filter(None, (listed.problem for listed in listing)):
        print_line()
        print_line(problem)


@with_project
def show(project: Project, name: str) -> None:
    click.echo(
        printable(project.providers.description(name.lower()).expandtabs(4), keep_lines=True),
        nl=False,
    )


@with_project
def new(project: Project, name: str) -> None:
    for path in project.providers.new(name):
        print_line(f"Wrote {path}")
    print_line(
        f"Edit the first, set {name.upper()}_API_KEY, and run `usagehouse providers try {name}`."
    )


@with_project
def try_(
    project: Project,
    name: str,
    since: str | None,
    until: str | None,
    account: str | None,
    records: int,
    as_json: bool,
) -> None:
    trial = project.providers.trial(
        name, account, Backfill.parse(since, until, prefix="--"), records
    )
    if as_json:
        print_json({"ok": not trial.error, **vars(trial)})
    else:
        _print_trial(trial)
    if trial.error:
        note(f"Error: {trial.error}")
    sys.exit(FAILED if trial.error else 0)


def _print_trial(trial: Trial) -> None:
    counts = ", ".join(f"{counted(n, 'record')} of {name}" for name, n in trial.records.items())
    print_line(
        f"{trial.provider}/{trial.account}, {period(trial.since, trial.until)} (UTC): {counts}"
    )
    for sample in trial.samples:
        print_line()
        print_line(f"A record of {sample.endpoint}: {json_text(sample.record)}")
        _print_values(sample.lines, otherwise="It makes no line.")
    if trial.totals:
        print_line()
        print_line("All lines together:")
        _print_values(trial.totals)
    if trial.balance:
        print_line(f"Balance: {trial.balance}")
    for text in trial.notes:
        note(f"Note: {text}")


def _print_values(rows: list[dict[str, Any]], otherwise: str = "") -> None:
    if not rows:
        print_line(otherwise)
        return
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    numeric = [n for n, name in enumerate(names) if name in ("quantity", "cost", "list_cost")]
    print_table(names, ([cell_text(row[name]) for name in names] for row in rows), numeric)
