"""`demo` and `check`."""

import sys
from pathlib import Path

import click

from ...sources.registry import IN_PYTHON
from ..app import Project
from ..config.runtime import dlt_runtime
from ..simulator.deep_check import deep_check
from ..simulator.run import ALERTS, DATABASE, run_demo
from ..warehouse.backends import chosen_warehouse
from .opening import with_project
from .output import print_json, print_table
from .report_view import print_report
from .shell import FAILED
from .signals import noticing, stopping_gracefully
from .streams import note
from .sync_view import print_result, sync_progress


def demo(database: str | None) -> None:
    with dlt_runtime(IN_PYTHON, user_settings=False):
        warehouse = chosen_warehouse(IN_PYTHON, file := Path(database or DATABASE))
        with (
            noticing(warehouse.stop),
            stopping_gracefully(warehouse.stop),
            sync_progress() as on_progress,
        ):
            result = run_demo(warehouse, on_progress)
        print_result(result, as_json=False)
        click.echo("Imported a cloud's FOCUS export, a spreadsheet, a call log and sales.")
        click.echo("Closed last month, and then imported a bill that restates it.")
        report = Project(warehouse).report(
            page=(page := file.with_suffix(".html")), settings=ALERTS
        )
    click.echo()
    print_report(report)
    click.echo(
        f"\nAll of this is made up. Open {page} in a browser, or try:\n"
        f'  usagehouse sql --database {warehouse} "from monthly_spend"\n'
        'To explore it in the browser, after pip install "usagehouse[serve]":\n'
        f"  usagehouse serve --database {warehouse}"
    )
    sys.exit(0 if result.ok else FAILED)


@with_project
def check(project: Project, providers: tuple[str, ...], deep: bool, as_json: bool) -> None:
    if deep and providers:
        raise click.UsageError("--deep tries the destination, and takes no provider.")
    if deep:
        with stopping_gracefully(project.warehouse.stop, has_work_to_save=False):
            results = deep_check(project.warehouse, note)
    else:
        results = project.check(providers)
    ok = all(result.ok for result in results)
    if as_json:
        print_json({"ok": ok, "checks": results})
    else:
        rows = ((f.name, "ok" if f.ok else "failed", f.detail) for f in results)
        print_table(("Check", "Result", "Detail"), rows)
    sys.exit(0 if ok else FAILED)
