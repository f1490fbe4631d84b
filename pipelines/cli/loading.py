"""`sync` and `demo`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .shell import FAILED, json_option, stoppable, with_warehouse

if TYPE_CHECKING:
    from ..warehouse import Warehouse


@click.command(short_help="Load new usage from the configured providers.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--since", metavar="TIME", help="Read again from this date or time.")
@click.option("--until", metavar="TIME", help="Read again up to, but not including, this one.")
@json_option
@with_warehouse
def sync(
    warehouse: "Warehouse",
    providers: tuple[str, ...],
    since: str | None,
    until: str | None,
    as_json: bool,
) -> None:
    """Load new usage from every configured provider, or from those named.

    It is safe to repeat and to interrupt. Times are UTC unless they carry an offset.

    \b
    Examples:
      usagehouse sync
      usagehouse sync soniox --since 2026-03-01 --until 2026-04-01
    """
    from usagehouse.sources.common.coverage import Backfill

    from ..settings import chosen_accounts
    from ..sync.run import run_sync
    from .progress import print_result, progress

    backfill = Backfill.parse(since, until, prefix="--")
    jobs = [(account, backfill) for account in chosen_accounts(providers)]
    with stoppable() as stop:
        with progress() as on_progress:
            result = run_sync(jobs, warehouse, on_progress=on_progress, stop=stop)
        print_result(result, as_json)
    sys.exit(0 if result.ok else FAILED)


@click.command(short_help="Try it on simulated providers; needs no key.")
@click.option("--database", metavar="PATH", help="DuckDB file.  [default: usagehouse-demo.duckdb]")
def demo(database: str | None) -> None:
    """Sync simulated providers, served on loopback, into a warehouse of the demo's own.

    Your settings and keys are not read.
    """
    from ..demo.run import DATABASE, run_demo
    from ..runtime import dlt_runtime
    from ..warehouse import DUCKDB, Warehouse
    from .progress import print_result, progress

    with dlt_runtime(user_settings=False), stoppable() as stop:
        warehouse = Warehouse(DUCKDB, Path(database or DATABASE), "usage")
        with progress() as on_progress:
            result = run_demo(warehouse, on_progress, stop)
        print_result(result, as_json=False)
    sys.exit(0 if result.ok else FAILED)
