"""What the page draws. Floats only set sizes; the labels are rounded from the exact amounts."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from ...sources.common import Registry
from .formatting import money

MOST_SERIES = 12
# They differ in lightness as well as hue. A provider with an API keeps its colour in every report.
_API_COLOURS = (
    *("#2a63c9", "#e08a1e", "#1b9e85", "#a04fb5", "#6fb7e6"),
    *("#2b3440", "#c8463d", "#b5a318", "#9aa3b0", "#e79ac4"),
)
_FILE_COLOURS = ("#7a4b2a", "#8fd19e", "#4b2f8f", "#f2c879", "#0d5c63", "#b9a8ee")
_OTHERS_COLOUR = "#d3d8e0"


def colours_of(names: Collection[str], providers: Registry) -> dict[str, str]:
    colours = {name: _API_COLOURS[n % len(_API_COLOURS)] for n, name in enumerate(providers)}
    imported = enumerate(sorted(set(names) - set(providers)))
    return colours | {name: _FILE_COLOURS[n % len(_FILE_COLOURS)] for n, name in imported}


def stacked_bars(
    spend: Mapping[str, Mapping[date, Decimal]],
    titles: Mapping[str, str],
    colours: Mapping[str, str],
    currency: str,
) -> list[dict[str, Any]]:
    """The largest provider is at the bottom. Past `MOST_SERIES`, the smallest share one bar."""
    ranked = sorted(filter(spend.get, spend), key=lambda name: -sum(spend[name].values()))
    shown = ranked if len(ranked) <= MOST_SERIES else ranked[: MOST_SERIES - 1]
    series = [(titles[name], colours[name], spend[name]) for name in shown]
    if rest := ranked[len(shown) :]:
        others: dict[date, Decimal] = defaultdict(Decimal)
        for day, cost in (item for name in rest for item in spend[name].items()):
            others[day] += cost
        series.append((f"{len(rest)} others", _OTHERS_COLOUR, others))
    return [
        {
            "title": title,
            "colour": colour,
            "points": {
                str(day): {"size": float(cost), "amount": money(cost, currency)}
                for day, cost in costs.items()
            },
        }
        for title, colour, costs in series
    ]


def sparkline(
    values: Mapping[date, Decimal], months: Sequence[date]
) -> list[tuple[float, float, date]]:
    """Points in a box of 120 by 28. It starts at zero, so that a small change looks small."""
    top = max(values.values())
    return [
        (round(4 + 112 * n / (len(months) - 1), 1), round(float(25 - 21 * values[m] / top), 1), m)
        for n, m in enumerate(months)
        if m in values
    ]
