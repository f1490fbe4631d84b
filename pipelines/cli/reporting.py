"""`report`, `alerts` and `export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .shell import ALERT, json_option, with_warehouse
from .streams import note
from .text import counted

if TYPE_CHECKING:
    from ..reporting.settings import AlertSettings
    from ..warehouse import Warehouse


@click.command(short_help="Show spend and usage, in the terminal or as one page.")
@click.option("--month", metavar="YYYY-MM", help="A calendar month, or 'last'.")
@click.option("--since", metavar="DATE", help="The first day.")
@click.option("--until", metavar="DATE", help="The day after the last.")
@click.option(
    "--by",
    type=click.Choice(["customer", "provider", "account", "product", "subject", "meter"], False),
    help="Break the spend down in this way.",
)
@click.option("--html", metavar="FILE", help="Write a self-contained page instead.")
@json_option
@with_warehouse
def report(
    warehouse: "Warehouse",
    month: str | None,
    since: str | None,
    until: str | None,
    by: str | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Show what was spent, on what and for whom, against the period before.

    By default: this month to date, against the same days of last month.
    """
    from ..models.staleness import raise_if_behind
    from ..reporting.history import history
    from ..reporting.ledger_reader import LedgerReader
    from ..reporting.periods import choose_period
    from ..reporting.report import build_report
    from .output import print_json
    from .report_view import print_report

    settings = _alert_settings(warehouse)
    with warehouse.reading() as session:
        ledger = LedgerReader(session, warehouse)
        period, previous = choose_period(ledger.today, month, since, until)
        figures = build_report(ledger, period, previous, settings, by)
        past = history(ledger, period) if html else None
    if html and past:
        from ..files.writing import output_file
        from ..reporting.page import write_page

        write_page(figures, past, output_file(html))
        note(f"Wrote {html}")
    if as_json:
        print_json(figures)
    elif not html:
        print_report(figures)
    raise_if_behind(ledger.lag)


@click.command(short_help="Check budgets, anomalies and stale feeds.")
@json_option
@with_warehouse
def alerts(warehouse: "Warehouse", as_json: bool) -> None:
    """Check monthly budgets, daily anomalies and stale feeds. Exits 3 if any fires.

    With webhook_url set, each alert is also posted there, once.
    """
    from ...sources.common.core.errors import UsagehouseError
    from ..models.staleness import raise_if_behind
    from ..reporting.alerts import current_alerts
    from ..reporting.ledger_reader import LedgerReader
    from ..reporting.settings import webhook_url
    from ..reporting.webhook import send_new_alerts
    from .output import print_json, print_line

    settings, url = _alert_settings(warehouse), webhook_url()
    with warehouse.reading() as session:
        ledger = LedgerReader(session, warehouse)
        fired = current_alerts(ledger, settings)
    if as_json:
        print_json({"ok": not (fired or ledger.lag), "alerts": fired, "ledger_behind": ledger.lag})
    elif fired or not ledger.lag:
        for line in [alert.message for alert in fired] or ["No alerts."]:
            print_line(line)
    try:
        if url and (sent := send_new_alerts(fired, url, warehouse)):
            note(f"Posted {counted(sent, 'new alert')} to the webhook.")
    except UsagehouseError as error:
        note(f"Error: {error} The next run posts what this one could not.")
    raise_if_behind(ledger.lag)
    sys.exit(ALERT if fired else 0)


@click.command(short_help="Write the ledger as files for BI and FinOps tools.")
@click.option("--format", "layout", type=click.Choice(["parquet", "csv", "focus"]), required=True)
@click.option("--out", metavar="PATH", required=True, help="A folder; for focus, a file.")
@json_option
@with_warehouse
def export(warehouse: "Warehouse", layout: str, out: str, as_json: bool) -> None:
    """Write a file per ledger model, or one FinOps FOCUS file. Each is replaced atomically.

    A FOCUS file is CSV, unless its name ends in .parquet.
    """
    from ..files.writing import output_file
    from ..models.staleness import raise_if_behind
    from ..reporting.export import export_focus, export_models
    from ..reporting.ledger_reader import LedgerReader
    from .output import print_json, print_line

    with warehouse.reading() as session:
        ledger = LedgerReader(session, warehouse)
        raise_if_behind(ledger.lag)  # files would carry wrong totals to where no one is told
        files = (
            [export_focus(ledger, output_file(out))]
            if layout == "focus"
            else list(export_models(ledger, Path(out).expanduser(), layout))
        )
    if as_json:
        print_json({"files": files})
        return
    for file in files:
        left_out = f"; left out {counted(file.left_out, 'unpriced row')}" * (layout == "focus")
        print_line(f"{file.path}: {counted(file.rows, 'row')}{left_out}")


def _alert_settings(warehouse: "Warehouse") -> "AlertSettings":
    from ..reporting.settings import alert_settings

    def is_imported(provider: str) -> bool:
        from ..imports import scheduled  # only for a budget that names no API

        return scheduled.is_imported(warehouse, provider)

    return alert_settings(is_imported)
