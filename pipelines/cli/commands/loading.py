"""`init`, `demo`, `check` and `sync`."""

import click

from .options import on_project, runs_in


@click.command(short_help="Write commented settings files into .dlt/.")
@runs_in("setup")
def init() -> None:
    """Write commented settings files into .dlt/. A file that is there is never overwritten."""


@click.command(short_help="Try it on simulated providers; needs no key.")
@click.option("--database", metavar="PATH", help="DuckDB file.  [default: usagehouse-demo.duckdb]")
@runs_in("trying")
def demo() -> None:
    """Sync simulated providers and import made-up files, into a warehouse of its own.

    It prints what was spent and writes the report as a page. Your settings and keys are not read.
    """


@click.command(short_help="Try each account and the warehouse; say what to fix.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--deep", is_flag=True, help="Test the destination instead; needs no key.")
@click.option("--spark-url", metavar="URL", help="With --deep: as for sync.")
@on_project("trying")
def check() -> None:
    """Try the settings, accounts, warehouse and rule files. Loads nothing.

    With --deep, it loads made-up usage with the hard cases into a scratch dataset, compares the
    ledger and the report with DuckDB's, and removes the dataset again.
    """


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
@click.option(
    "--alerts", "with_alerts", is_flag=True, help="Then do what `alerts` does, also if it fails."
)
@click.option("--spark-url", metavar="URL", help="Spark Connect server to build a lake's ledger.")
@on_project("loading")
def sync() -> None:
    """Load new usage from every configured provider and watched folder, or from those named.

    Once a day it also compares recent days with the providers' own totals, and reads those that
    differ again. It is safe to repeat and to interrupt. Times are UTC unless they carry an offset.

    \b
    Examples:
      usagehouse sync
      usagehouse sync files
      usagehouse sync soniox --since 2026-03-01 --until 2026-04-01
    """
