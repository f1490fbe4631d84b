"""`status`, `verify` and `sql`."""

import locale
import os
import sys
from typing import TYPE_CHECKING

import click

from .shell import FAILED, json_option, with_warehouse
from .text import counted

if TYPE_CHECKING:
    from ..warehouse import Warehouse

_LONGEST_QUERY = 1_000_000


@click.command(short_help="Show coverage, proof, gaps, errors and balances.")
@json_option
@with_warehouse
def status(warehouse: "Warehouse", as_json: bool) -> None:
    """Show each account's covered range, proof, gaps, freshness, last error and balance.

    It reads the warehouse only, and contacts no provider.
    """
    from ..config.accounts import all_accounts
    from ..models.imported import import_parts
    from ..models.staleness import raise_if_behind
    from ..sync.account_states import untrue_totals
    from ..sync.bookkeeping import SYNC_CURSORS, SYNC_RUNS, refuse_mistyped_dataset
    from ..sync.status import account_statuses
    from .account_views import print_statuses
    from .output import print_json, print_line

    with warehouse.reading() as session:
        refuse_mistyped_dataset(session)
        session.require_readable([SYNC_CURSORS.name, SYNC_RUNS.name])
        statuses = account_statuses(session, (a for a in all_accounts() if not a.is_implicit))
        lag = untrue_totals(session, warehouse)
        imported = {f"{part.provider}/{part.account}" for part in import_parts(session)}
    if as_json:
        print_json({"accounts": statuses, "ledger_behind": lag})
    else:
        if statuses or not imported:
            print_statuses(statuses)
        if imported:
            print_line(
                f"`usagehouse imports` lists the files of {counted(len(imported), 'account')}."
            )
    raise_if_behind(lag)


@click.command(short_help="Compare the warehouse with the providers' own totals.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--since", metavar="TIME", help="Start here.  [default: all that has been synced]")
@click.option("--repair", is_flag=True, help="Read or build the days that differ again.")
@json_option
@with_warehouse
def verify(
    warehouse: "Warehouse",
    providers: tuple[str, ...],
    since: str | None,
    repair: bool,
    as_json: bool,
) -> None:
    """Compare the warehouse, day by day, with each provider's own totals, and the ledger with its
    raw rows.

    Exits 1 if a day differs, or if nothing could be checked for an account.
    """
    from ...sources.common.incremental.coverage import Backfill
    from ..imports.scheduled import accounts_to_verify
    from ..pricing.settings import ledger_settings
    from ..sync.verify import verify, verify_and_repair
    from .account_views import print_verify_results
    from .output import print_json

    start = getattr(Backfill.parse(since, None, prefix="--"), "since", None)
    accounts, names = accounts_to_verify(warehouse, providers), [n.lower() for n in providers]
    if repair:
        found = verify_and_repair(accounts, names, warehouse, start, ledger_settings())
    else:
        found = verify(accounts, names, warehouse, start)
    if as_json:
        print_json({"ok": found.ok, **vars(found)})
    else:
        print_verify_results(found, repaired=repair)
    sys.exit(0 if found.ok else FAILED)


# A query that starts with a -- comment looks like an option.
@click.command(
    short_help="Run a read-only query.", context_settings={"ignore_unknown_options": True}
)
@click.argument("query")
@click.option(
    "--format",
    "layout",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
)
@click.option("--json", "as_json", is_flag=True, help="The same as --format json.")
@click.option("--no-files", is_flag=True, help="Let the query read no file but the warehouse.")
@with_warehouse
def sql(warehouse: "Warehouse", query: str, layout: str, as_json: bool, no_files: bool) -> None:
    """Run one read-only QUERY, or - to read it from stdin. Tables need no dataset prefix.

    \b
    Example:
      usagehouse sql "select model, sum(cost_usd) from soniox_usage_logs group by 1"
    """
    from ...sources.common.core.errors import SettingsError
    from ..warehouse.query import run_query
    from .output import print_rows

    given = sys.stdin.buffer.read(4 * _LONGEST_QUERY + 4) if query == "-" else os.fsencode(query)
    try:
        text = given.decode("utf-8-sig")  # also where the locale says otherwise
    except UnicodeDecodeError:
        text = given.decode(locale.getencoding(), "replace")
    if len(text) > _LONGEST_QUERY:
        raise SettingsError(f"The query is longer than the limit of {_LONGEST_QUERY:,} characters.")
    with (
        warehouse.reading() as session,
        run_query(session, text, no_files=no_files) as (names, rows),
    ):
        print_rows(names, rows, "json" if as_json else layout)
