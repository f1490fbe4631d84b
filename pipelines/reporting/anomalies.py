"""Days on which an account used far more than it usually does on that weekday.

Medians throughout, so that one spike does not hide the next.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from math import sqrt
from statistics import median

from ...sources.common.core.times import DAY
from ..ledger.periods import Days
from .drivers import Drivers
from .series import Series

HISTORY = 56 * DAY
SHORTEST_HISTORY_DAYS = 14
DEVIATIONS = 3.0
SMALLEST_RATIO = 1.5

_NORMAL_80TH_PERCENTILE = 1.2816  # of the absolute value, in standard deviations


@dataclass(frozen=True)
class Anomaly:
    account: str
    day: date
    measure: str
    unit: str
    amount: Decimal
    usual: Decimal
    drivers: Drivers | None = None


def anomalies(all_series: Iterable[Series], days: Days) -> Iterator[Anomaly]:
    for series in all_series:
        for day in sorted(d for d in series.by_day if d in days and d < series.unfinished_from):
            history = Days(max(min(series.by_day), day - HISTORY), day - DAY)
            if len(history) >= SHORTEST_HISTORY_DAYS:
                amounts = [float(series.by_day.get(past, 0)) for past in (*history, day)]
                if (usual := _usual_if_spike(amounts)) is not None:
                    amount, expected = series.by_day[day], Decimal(f"{usual:.10f}")
                    yield Anomaly(series.name, day, series.measure, series.unit, amount, expected)


def usual_day(series: Series, anomaly: Anomaly) -> date:
    """The real day to compare it with: the same weekday in the week that was closest to usual."""
    alike = (anomaly.day - weeks * 7 * DAY for weeks in range(1, HISTORY.days // 7 + 1))
    return min(alike, key=lambda day: abs(series.by_day.get(day, 0) - anomaly.usual))


def _usual_if_spike(amounts: Sequence[float]) -> float | None:
    """Judges the last of these consecutive days by those before it."""
    # Square roots, because a busy day is noisier than a quiet one by about that much.
    *past, judged = (sqrt(max(0.0, amount)) for amount in amounts)
    by_weekday: dict[int, list[float]] = defaultdict(list)
    for n, root in enumerate(past):
        by_weekday[n % 7].append(root)
    # Each day against the others of its weekday, as the judged day is not among its own.
    surprises = []
    for n, root in enumerate(past):
        others = [other for week, other in enumerate(by_weekday[n % 7]) if week != n // 7]
        surprises.append(root - median(others))
    spread = sorted(map(abs, surprises))[len(past) * 4 // 5] / _NORMAL_80TH_PERCENTILE
    if not median(past):  # idle on most days, so that any day of use stands out from the median
        spread = max(spread, max(past) / DEVIATIONS)
    # After a lasting rise, the new level is usual within a week.
    usual = median(by_weekday[len(past) % 7]) + max(0.0, median(surprises[-7:]))
    is_spike = judged > usual + DEVIATIONS * spread and judged**2 >= SMALLEST_RATIO * usual**2
    return usual**2 if is_spike else None
