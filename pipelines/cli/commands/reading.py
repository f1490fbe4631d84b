"""The commands that read the warehouse."""

import click

from ...reporting.groupings import GROUPINGS
from .options import on_project

where_option = click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    help="Only this, or with no value the unassigned. Repeat it for more columns or values.",
)


@click.command(short_help="Show coverage, proof, gaps, errors and balances.")
@click.option("--metrics", metavar="FILE", help="Also write it there, for Prometheus.")
@on_project("inspecting")
def status() -> None:
    """Show each account's covered range, proof, gaps, freshness, last error and balance.

    It reads the warehouse only, and contacts no provider.
    """


@click.command(short_help="Compare the warehouse with the providers' own totals.")
@click.argument("providers", metavar="[PROVIDER]...", nargs=-1)
@click.option("--since", metavar="TIME", help="Start here.  [default: all that has been synced]")
@click.option("--until", metavar="TIME", help="Stop before this.")
@click.option("--repair", is_flag=True, help="Read or build the days that differ again.")
@on_project("inspecting")
def verify() -> None:
    """Compare the warehouse, day by day, with each provider's own totals, and the ledger with its
    raw rows.

    Exits 1 if a day differs, or if nothing could be checked for an account.
    """


# A query that starts with a -- comment looks like an option.
@click.command(
    context_settings={"ignore_unknown_options": True}, short_help="Run a read-only query."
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
@on_project("inspecting", has_json=False)
def sql() -> None:
    """Run one read-only QUERY, or - to read it from stdin. Tables need no dataset prefix.

    \b
    Example:
      usagehouse sql "select model, sum(cost_usd) from soniox_usage_logs group by 1"
    """


@click.command(short_help="Show spend and usage, in the terminal or as one page.")
@click.option("--month", metavar="YYYY-MM", help="A calendar month, or 'last'.")
@click.option("--since", metavar="DATE", help="The first day.")
@click.option("--until", metavar="DATE", help="The day after the last.")
@click.option(
    "--by",
    metavar="NAME",
    multiple=True,
    help=f"Break the spend down by {', '.join(GROUPINGS)} or tag_NAME. Repeat it for more.",
)
@where_option
@click.option("--all", "in_full", is_flag=True, help="Show every table, and not just one screen.")
@click.option("--html", metavar="FILE", help="Write a self-contained page instead.")
@on_project("reporting")
def report() -> None:
    """Show what was spent, on what and for whom, against the period before.

    By default: this month to date, against the same days of last month.
    """


@click.command(short_help="Write a month's statement that can be sent to a customer.")
@click.argument("customer", required=False)
@click.option("--all", "for_all", is_flag=True, help="Write one for each customer.")
@click.option("--month", metavar="YYYY-MM", default="last", help="[default: last]")
@click.option("--markup", metavar="PERCENT", help="Add this much to the cost.")
@click.option("--out", metavar="FOLDER", default="statements", show_default=True)
@on_project("reporting")
def statement() -> None:
    """Write a page and a CSV file with CUSTOMER's usage, its cost, and its part of shared cost.

    They show nothing of any other customer, and their rounded lines add up to their total.
    """


@click.command(short_help="Check for failed syncs, budgets, anomalies and more.")
@on_project("alerting")
def alerts() -> None:
    """Check for failed or stale accounts, budgets, anomalies, low balances, unpriced usage and
    rejected records. Exits 3 if any fires.

    With webhook_url set, each alert is also posted there, once.
    """


@click.command(short_help="Write the ledger as files for BI, FinOps and accounting.")
@click.option(
    "--format", "layout", type=click.Choice(["parquet", "csv", "focus", "journal"]), required=True
)
@click.option(
    "--out", metavar="PATH", required=True, help="A folder; for focus and journal, a file."
)
@click.option(
    "--month", metavar="YYYY-MM", help="Only this month. A journal's is by default the last."
)
@click.option("--since", metavar="DATE", help="The first day.")
@click.option("--until", metavar="DATE", help="The day after the last.")
@where_option
@on_project("reporting")
def export() -> None:
    """Write a file per ledger model, one FinOps FOCUS file, or a month's double-entry journal.

    Each is replaced atomically. A FOCUS file is CSV, unless its name ends in .parquet.
    """


@click.command(short_help="Explore costs in the browser.")
@click.option("--port", type=click.IntRange(0, 65535), default=8484, show_default=True)
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="Any address but loopback needs the setting serve_token.",
)
@on_project("serving", has_json=False)
def serve() -> None:
    """Serve a cost explorer until you press Ctrl-C. It only reads, and never holds up a sync."""


@click.command(short_help="Let an AI assistant ask the ledger, over MCP.")
@on_project("serving", has_json=False)
def mcp() -> None:
    """Serve read-only tools over the Model Context Protocol, on standard input and output."""
