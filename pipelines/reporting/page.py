"""A report as one HTML file that needs nothing else."""

from importlib import resources
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2
from markupsafe import Markup

from ..files.writing import atomic_write
from . import charts, formatting
from .history import History
from .report import Report

BREAKDOWN_ROWS = 50


def write_page(report: Report, past: History, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    daily = {provider.provider: provider.daily for provider in report.providers}
    colours = charts.colours_of({*daily, *past.spend})
    library = resources.files("plotly") / "package_data" / "plotly.min.js"
    page = environment.get_template("page.html.jinja").render(
        report=report,
        past=past,
        breakdown=report.breakdown and report.breakdown.top(BREAKDOWN_ROWS),
        say=formatting,
        zone=ZoneInfo(report.timezone),
        colours=colours,
        titles={name: charts.title_of(name) for name in colours},
        bars=charts.stacked_bars(daily, colours, report.currency),
        monthly_bars=charts.stacked_bars(past.spend, colours, report.currency),
        sparkline=charts.sparkline,
        chart_library=Markup(library.read_text("utf-8")),
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")
