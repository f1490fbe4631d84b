"""A report as one HTML file that needs nothing else."""

from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2
from markupsafe import Markup

from ...sources.common import Registry
from ..files.writing import atomic_write
from . import charts, formatting
from .history import History
from .questions import describe_scope
from .report import Report

BREAKDOWN_ROWS = 50
VENDOR = Path(__file__).parent / "vendor"


def chart_library() -> Markup:
    """A page that is passed on is a copy of ECharts, so its notice and licences go with it."""
    terms = [VENDOR / "NOTICE", VENDOR / "LICENSE", *sorted(VENDOR.glob("licenses/*"))]
    comment = "\n".join(path.read_text("utf-8") for path in terms)
    script = (VENDOR / "echarts.common.min.js").read_text("utf-8")
    return Markup(f"{script}\n/*\n{comment}\n*/")


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def write_page(report: Report, past: History, providers: Registry, path: Path) -> None:
    daily = {provider.provider: provider.daily for provider in report.providers}
    colours = charts.colours_of({*daily, *past.spend}, providers)
    titles = {name: providers.title(name) for name in colours}
    page = template("page.html.jinja").render(
        report=report,
        past=past,
        scope=describe_scope(report.where),
        breakdown=report.breakdown and report.breakdown.top(BREAKDOWN_ROWS),
        most_rows=BREAKDOWN_ROWS,
        say=formatting,
        zone=ZoneInfo(report.timezone),
        colours=colours,
        titles=titles,
        bars=charts.stacked_bars(daily, titles, colours, report.currency),
        monthly_bars=charts.stacked_bars(past.spend, titles, colours, report.currency),
        sparkline=charts.sparkline,
        chart_library=chart_library(),
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")
