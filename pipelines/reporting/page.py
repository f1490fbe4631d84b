"""A report as one HTML file that needs nothing else."""

from importlib import resources
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
from markupsafe import Markup

from ...sources.registry import PROVIDERS
from ..files.writing import atomic_write
from . import formatting
from .report import Report

# They differ in lightness as well as hue. A provider keeps its colour from report to report.
_COLOURS = (
    *("#2a63c9", "#e08a1e", "#1b9e85", "#a04fb5", "#6fb7e6"),
    *("#2b3440", "#c8463d", "#b5a318", "#9aa3b0", "#e79ac4"),
)


def write_page(report: Report, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    colours = {name: _COLOURS[n % len(_COLOURS)] for n, name in enumerate(PROVIDERS)}
    library = resources.files("plotly") / "package_data" / "plotly.min.js"
    page = environment.get_template("page.html.jinja").render(
        report=report,
        say=formatting,
        zone=ZoneInfo(report.timezone),
        colours=colours,
        titles={name: provider.title for name, provider in PROVIDERS.items()},
        bars=_bars(report, colours),
        chart_library=Markup(library.read_text("utf-8")),
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _bars(report: Report, colours: dict[str, str]) -> list[dict[str, Any]]:
    """Floats only set the heights; the tooltips show amounts rounded from the exact ones."""
    return [
        {
            "type": "bar",
            "name": PROVIDERS[provider.provider].title,
            "x": list(map(str, provider.daily)),
            "y": list(map(float, provider.daily.values())),
            "customdata": [
                formatting.money(cost, report.currency) for cost in provider.daily.values()
            ],
            "hovertemplate": "%{customdata}",
            "marker": {"color": colours[provider.provider]},
        }
        for provider in report.providers
        if provider.daily
    ]
