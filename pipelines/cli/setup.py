"""`init` and `check`."""

import sys
from typing import TYPE_CHECKING

import click

from .shell import FAILED, json_option, with_warehouse

if TYPE_CHECKING:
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
@json_option
@with_warehouse
def check(warehouse: "Warehouse", providers: tuple[str, ...], as_json: bool) -> None:
    """Try the settings, each account, the warehouse and the rate card. Loads nothing."""
    from ..config.accounts import chosen_accounts
    from ..pricing.settings import ledger_settings
    from ..reporting.settings import alert_settings, webhook_url
    from ..sync.check import check
    from ..sync.settings import reconcile_settings
    from .output import print_json, print_table

    # Read only for their errors.
    alert_settings()
    reconcile_settings()
    webhook_url()
    results = check(chosen_accounts(providers), warehouse, ledger_settings())
    ok = all(result.ok for result in results)
    if as_json:
        print_json({"ok": ok, "checks": results})
    else:
        rows = ((f.name, "ok" if f.ok else "failed", f.detail) for f in results)
        print_table(("Check", "Result", "Detail"), rows)
    sys.exit(0 if ok else FAILED)
