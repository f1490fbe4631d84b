"""`sync` and `demo`."""

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .shell import FAILED, WRONG_CALL, json_option, with_warehouse
from .signals import noticing, stopping_gracefully

if TYPE_CHECKING:
    from ..warehouse import Warehouse


@click.command(short_help="Load new usage from the configured providers.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--since", metavar="TIME", help="Read again from this date or time.")
@click.option("--until", metavar="TIME", help="Read again up to, but not including, this one.")
@click.option(
    "--account",
    "accounts",
    metavar="NAME",
    multiple=True,
    help="Only this account, as eu or soniox/eu. May be repeated.",
)
@click.option("--spark-url", metavar="URL", help="Spark Connect server to build a lake's ledger.")
@json_option
@with_warehouse
def sync(
    warehouse: "Warehouse",
    providers: tuple[str, ...],
    since: str | None,
    until: str | None,
    accounts: tuple[str, ...],
    as_json: bool,
) -> None:
    """Load new usage from every configured provider and watched folder, or from those named.

    Once a day it also compares recent days with the providers' own totals, and reads those that
    differ again. It is safe to repeat and to interrupt. Times are UTC unless they carry an offset.

    \b
    Examples:
      usagehouse sync
      usagehouse sync files
      usagehouse sync soniox --since 2026-03-01 --until 2026-04-01
    """
    from ...sources.common.incremental.coverage import Backfill
    from ..imports.scheduled import choose, sync_chosen
    from ..pricing.settings import ledger_settings
    from .sync_view import print_result, sync_progress

    backfill = Backfill.parse(since, until, prefix="--")
    ledger, chosen = ledger_settings(), choose(warehouse, providers, accounts)
    gc.freeze()  # so that the collection after each commit does not search all that was imported
    with stopping_gracefully(warehouse.stop), sync_progress() as on_progress:
        result = sync_chosen(chosen, backfill, warehouse, ledger, on_progress)
    print_result(result, as_json)
    if any(account.status != "ok" for account in result.accounts):
        sys.exit(FAILED)
    sys.exit(WRONG_CALL if result.input_errors else 0)


@click.command(short_help="Try it on simulated providers; needs no key.")
@click.option("--database", metavar="PATH", help="DuckDB file.  [default: usagehouse-demo.duckdb]")
def demo(database: str | None) -> None:
    """Sync simulated providers and import two made-up bills, into a warehouse of its own.

    It prints what was spent and writes the report as a page. Your settings and keys are not read.
    """
    from ..config.runtime import dlt_runtime
    from ..demo.run import ALERTS, DATABASE, run_demo
    from ..reporting.history import history
    from ..reporting.ledger_reader import LedgerReader
    from ..reporting.page import write_page
    from ..reporting.periods import choose_period
    from ..reporting.report import build_report
    from ..warehouse.backends import chosen_warehouse
    from .report_view import print_report
    from .sync_view import print_result, sync_progress

    with dlt_runtime(user_settings=False):
        warehouse = chosen_warehouse(file := Path(database or DATABASE))
        with (
            noticing(warehouse.stop),
            stopping_gracefully(warehouse.stop),
            sync_progress() as on_progress,
        ):
            result = run_demo(warehouse, on_progress)
        print_result(result, as_json=False)
        click.echo("Imported two bills from files: a cloud's FOCUS export and a spreadsheet.")
        with warehouse.reading() as session:
            ledger = LedgerReader(session, warehouse)
            report = build_report(ledger, *choose_period(ledger.today), ALERTS)
            past = history(ledger, report.period)
    click.echo()
    print_report(report)
    write_page(report, past, page := file.with_suffix(".html"))
    click.echo(
        f"\nAll of this is made up. Open {page} in a browser, or try:\n"
        f'  usagehouse sql --database {warehouse} "from monthly_spend"'
    )
    sys.exit(0 if result.ok else FAILED)
