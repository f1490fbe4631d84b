"""`init` and `check`."""

import sys
from functools import partial
from typing import TYPE_CHECKING

import click

from .shell import FAILED, json_option, with_warehouse
from .signals import stopping_gracefully
from .streams import note

if TYPE_CHECKING:
    from ..sync.check import CheckResult
    from ..warehouse import Warehouse


@click.command(short_help="Write commented settings files into .dlt/.")
def init() -> None:
    """Write commented settings files into .dlt/. A file that is there is never overwritten."""
    from ..config.scaffold import write_settings_files

    for path, is_new in write_settings_files().items():
        click.echo(f"{'Wrote' if is_new else 'Kept '} {path}")
    click.echo("Put your keys in secrets.toml, then run `usagehouse check`.")


@click.command(short_help="Try each account and the warehouse; say what to fix.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--deep", is_flag=True, help="Prove the destination instead; needs no key.")
@click.option("--spark-url", metavar="URL", help="With --deep: as for sync.")
@json_option
@with_warehouse
def check(warehouse: "Warehouse", providers: tuple[str, ...], deep: bool, as_json: bool) -> None:
    """Try the settings, accounts, warehouse, rate card and customer rules. Loads nothing.

    With --deep, it loads made-up usage with the hard cases into a scratch dataset, compares the
    ledger and the report with DuckDB's, and removes the dataset again.
    """
    from .output import print_json, print_table

    if deep and providers:
        raise click.UsageError("--deep tries the destination, and takes no provider.")
    results = _deep_checks(warehouse) if deep else _checks(warehouse, providers)
    ok = all(result.ok for result in results)
    if as_json:
        print_json({"ok": ok, "checks": results})
    else:
        rows = ((f.name, "ok" if f.ok else "failed", f.detail) for f in results)
        print_table(("Check", "Result", "Detail"), rows)
    sys.exit(0 if ok else FAILED)


def _deep_checks(warehouse: "Warehouse") -> list["CheckResult"]:
    from ..demo.deep_check import deep_check

    with stopping_gracefully(warehouse.stop, has_work_to_save=False):
        return deep_check(warehouse, note)


def _checks(warehouse: "Warehouse", providers: tuple[str, ...]) -> list["CheckResult"]:
    from ..imports.scheduled import choose, is_imported
    from ..pricing.settings import ledger_settings
    from ..reporting.rule_check import check_rules
    from ..reporting.settings import alert_settings, webhook_url
    from ..sync.check import attempt, check
    from ..sync.settings import reconcile_settings

    # Read only for their errors.
    alert_settings(partial(is_imported, warehouse))
    reconcile_settings()
    webhook_url()
    chosen, ledger = choose(warehouse, providers), ledger_settings()
    results = check(chosen.accounts, warehouse, ledger)
    is_readable = all(result.ok for result in results if result.name == "warehouse")
    results += [attempt(f"files/{s.name}", s.location.address, s.listing) for s in chosen.sources]
    if ledger.customers:
        results += check_rules(ledger.customers, warehouse, is_readable=is_readable)
    return results
