"""`accounts`, and its subcommands."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from .shell import json_option, listing_group, with_warehouse
from .streams import note
from .text import counted, minute, period, printable

if TYPE_CHECKING:
    from ..sync.bookkeeping import AccountId
    from ..upkeep.changes import Holdings
    from ..warehouse import Warehouse

account_argument = click.argument("account", metavar="PROVIDER/NAME")


@listing_group("accounts", "List, rename, retire or remove accounts.")
def accounts() -> None:
    """List the accounts that the settings and the warehouse know, or change one.

    Each change takes the warehouse's lock, and is safe to repeat if it was cut short.
    """


@accounts.command("list")
@json_option
@with_warehouse
def list_(warehouse: "Warehouse", as_json: bool) -> None:
    """The same as `accounts` alone."""
    from ..config.accounts import all_accounts
    from ..upkeep.listing import list_accounts
    from .output import print_json, print_line, print_table

    listing = list_accounts(warehouse, all_accounts())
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


@accounts.command(short_help="Move an account's history to a new name.")
@account_argument
@click.argument("new_name")
@click.option("--merge", is_flag=True, help="Even if NEW_NAME holds other records, which win.")
@json_option
@with_warehouse
def rename(warehouse: "Warehouse", account: str, new_name: str, merge: bool, as_json: bool) -> None:
    """Move an account's rows, cursors, ledger and run log to NEW_NAME.

    If NEW_NAME already holds the same history, the two become one, and each record counts once.

    \b
    Example:
      usagehouse accounts rename soniox/default europe
    """
    from ...sources.common.core.account import section_of
    from ..upkeep.changes import change_account, new_account
    from ..upkeep.listing import parse_account

    old = parse_account(account)
    new, configured = new_account(old, new_name), _configured()
    changed = change_account(warehouse, old, new.account, merge=merge)
    said = f"Renamed {old} to {new}." if changed else f"{old} was renamed to {new} already."
    _print(as_json, said, old, new_name=new.account)
    if old in configured:
        note(f"Now move its settings to [{'.'.join(section_of(*new))}].")


@accounts.command(short_help="Keep an account's history, and stop syncing it.")
@account_argument
@click.option("--undo", is_flag=True, help="Sync it again, from where it stopped.")
@json_option
@with_warehouse
def retire(warehouse: "Warehouse", account: str, undo: bool, as_json: bool) -> None:
    """Keep an account's history, and make no more requests for it even if it is configured.

    It then fails no sync and raises no stale alert.
    """
    from ..upkeep.giving_up import set_retired
    from ..upkeep.listing import parse_account

    name = parse_account(account)
    set_retired(warehouse, name, _configured(), retired=not undo)
    said = f"{name} is not retired." if undo else f"{name} is retired. Its history stays."
    _print(as_json, said, name, retired=not undo)


@accounts.command(short_help="Delete one account's data.")
@account_argument
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@json_option
@with_warehouse
def remove(warehouse: "Warehouse", account: str, yes: bool, as_json: bool) -> None:
    """Delete all of one account's data, after showing what will go and asking.

    Providers forget old usage, so this may not be undone. `retire` keeps the history.
    """
    from ..upkeep.changes import change_account, holdings
    from ..upkeep.listing import parse_account

    name, configured = parse_account(account), _configured()
    if not (held := holdings(warehouse, name)):
        _print(as_json, f"{name} was removed already.", name, rows={}, spend={})
        return
    if not as_json or not yes:
        _show(name, held, note if as_json else click.echo)
    if not yes:
        _confirm(f"Delete all of {name}? Its provider may no longer have this history.")
    change_account(warehouse, name, None)
    _print(as_json, f"Removed {name}.", name, rows=held.rows, spend=held.spend)
    if name in configured:
        note(f"{name} is still in the settings, so the next sync would load it again.")


@accounts.command("accept-gap", short_help="Give up what the provider can never deliver.")
@account_argument
@click.option("--since", metavar="TIME", help="Only from this date or time.")
@click.option("--until", metavar="TIME", help="Only up to, but not including, this one.")
@json_option
@with_warehouse
def accept_gap(
    warehouse: "Warehouse", account: str, since: str | None, until: str | None, as_json: bool
) -> None:
    """Accept an account's gaps, and the days that differ from its provider's totals.

    They then fail no sync and raise no alert, and `status` goes on showing them. To ask for such
    a range again, run `usagehouse sync --since ... --until ...`.
    """
    from ...sources.common.incremental.coverage import Backfill
    from ..config.accounts import all_accounts
    from ..upkeep.giving_up import accept_gaps
    from ..upkeep.listing import parse_account

    name, within = parse_account(account), Backfill.parse(since, until, prefix="--") or Backfill()
    start_date = next((a.start_date for a in all_accounts() if str(a) == str(name)), None)
    gaps = list(accept_gaps(warehouse, name, start_date, within))
    ranges = "; ".join(period(gap.start, gap.end) for gap in gaps)
    said = f"Accepted for {name}: {ranges}." if gaps else f"{name} has no gap left to accept."
    _print(as_json, said, name, accepted=gaps)


def _configured() -> set["AccountId"]:
    from ..config.accounts import all_accounts
    from ..sync.bookkeeping import AccountId

    return set(map(AccountId.of, all_accounts()))


def _print(as_json: bool, sentence: str, account: "AccountId", **details: Any) -> None:
    from .output import print_json, print_line

    if as_json:
        print_json({"ok": True, **account._asdict(), **details})
    else:
        print_line(sentence)


def _show(account: "AccountId", held: "Holdings", say: Callable[[str], None]) -> None:
    from ..reporting.formatting import money

    say(printable(f"This deletes from {account}:"))
    for table, rows in held.rows.items():
        say(f"  {counted(rows, 'row')} of {table}")
    for currency, cost in held.spend.items():
        say(f"  {money(cost, currency)} of spend in the ledger")


def _confirm(question: str) -> None:
    from ...sources.common.core.errors import SettingsError, UsagehouseError

    note(f"{question} [y/N]")
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        raise SettingsError("No answer came, so nothing was removed. In a script, pass --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        raise UsagehouseError("Nothing was removed.")
