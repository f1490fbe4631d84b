"""`accounts`, and its subcommands."""

from collections.abc import Callable
from typing import Any

import click

from ...sources.common.core.account import section_of
from ...sources.common.incremental.coverage import Backfill
from ..accounts.listing import parse_account
from ..app import Project
from ..reporting.formatting import money
from ..state.accounts import AccountId
from ..upkeep.rename_and_remove import Holdings, new_account
from .opening import with_project
from .output import confirm, print_json, print_line, print_table
from .streams import note
from .text import counted, minute, period, printable


@with_project
def list_(project: Project, as_json: bool) -> None:
    listing = project.accounts.listing()
    if as_json:
        print_json({"accounts": listing})
        return
    print_table(
        ("Account", "State", "In the settings", "Records", "Their range (UTC)", "Last good sync"),
        (
            (
                *(f"{a.provider}/{a.account}", a.state, "yes" if a.configured else "no"),
                *(f"{a.records + a.imported_rows:,}", period(a.first_record_at, a.last_record_at)),
                minute(a.last_success_at),
            )
            for a in listing
        ),
        numeric=(3,),
    )
    for listed in (listed for listed in listing if listed.note):
        print_line()
        print_line(f"{listed.provider}/{listed.account}: {listed.note}")


@with_project
def rename(project: Project, account: str, new_name: str, merge: bool, as_json: bool) -> None:
    old = parse_account(account)
    new, configured = new_account(old, new_name), project.accounts.configured()
    changed = project.accounts.rename(old, new, merge=merge)
    said = f"Renamed {old} to {new}." if changed else f"{old} was renamed to {new} already."
    _print(as_json, said, old, new_name=new.account)
    if old in configured:
        note(f"Now move its settings to [{'.'.join(section_of(*new))}].")


@with_project
def retire(project: Project, account: str, undo: bool, as_json: bool) -> None:
    name = parse_account(account)
    project.accounts.retire(name, undo=undo)
    said = f"{name} is not retired." if undo else f"{name} is retired. Its history stays."
    _print(as_json, said, name, retired=not undo)


@with_project
def remove(project: Project, account: str, yes: bool, as_json: bool) -> None:
    name, configured = parse_account(account), project.accounts.configured()
    if not (held := project.accounts.holdings(name)):
        _print(as_json, f"{name} was removed already.", name, rows={}, spend={})
        return
    if not as_json or not yes:
        _show(name, held, note if as_json else click.echo)
    if not yes:
        confirm(f"Delete all of {name}? Its provider may no longer have this history.", "removed")
    project.accounts.remove(name)
    _print(as_json, f"Removed {name}.", name, rows=held.rows, spend=held.spend)
    if name in configured:
        note(f"{name} is still in the settings, so the next sync would load it again.")


@with_project
def accept_gap(
    project: Project, account: str, since: str | None, until: str | None, as_json: bool
) -> None:
    name, within = parse_account(account), Backfill.parse(since, until, prefix="--")
    gaps = project.accounts.accept_gaps(name, within)
    ranges = "; ".join(period(gap.start, gap.end) for gap in gaps)
    said = f"Accepted for {name}: {ranges}." if gaps else f"{name} has no gap left to accept."
    _print(as_json, said, name, accepted=gaps)


def _print(as_json: bool, sentence: str, account: AccountId, **details: Any) -> None:
    if as_json:
        print_json({"ok": True, **account._asdict(), **details})
    else:
        print_line(sentence)


def _show(account: AccountId, held: Holdings, say: Callable[[str], None]) -> None:
    say(printable(f"This deletes from {account}:"))
    for table, rows in held.rows.items():
        say(f"  {counted(rows, 'row')} of {table}")
    for currency, cost in held.spend.items():
        say(f"  {money(cost, currency)} of spend in the ledger")
