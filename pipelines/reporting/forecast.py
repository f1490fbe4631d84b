"""Where the month is heading."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from statistics import mean, median

from ...sources.common.core.times import DAY
from .ledger_reader import Series
from .periods import Days, month_of

HISTORY = 28 * DAY
_ONE_OFF_RATIO = 10


def projected_month(spend: Iterable[Series], today: date) -> Decimal:
    return sum((_projected(series, today) for series in spend), Decimal(0))


def _projected(series: Series, today: date) -> Decimal:
    """Each unfinished day counts as the average usage of its weekday over four weeks, or as what it
    has reached, if that is more. An account that is retired, or long silent, adds nothing.
    """
    month, open_from, usage = month_of(today), series.unfinished_from, series.usage.by_day
    history = Days(max(min(usage or series.by_day), open_from - HISTORY), open_from - DAY)
    # A bill with a row a month has no weekly pattern to go on.
    is_lumpy = series.is_imported and 2 * sum(day in usage for day in history) < HISTORY.days
    if series.is_retired or is_lumpy or not history or open_from < today - HISTORY:
        return series.total(month)

    past = _without_one_off({day: usage.get(day, Decimal(0)) for day in history})
    # Of fees, tax and credits, only what comes on most days goes on.
    daily_others = median(series.other_by_day.get(day, Decimal(0)) for day in history)

    def projected(day: date) -> Decimal:
        if day < open_from:
            return series.by_day.get(day, Decimal(0))
        alike = [amount for other, amount in past.items() if other.weekday() == day.weekday()]
        expected = round(mean(alike or past.values()), 10)
        return max(usage.get(day, Decimal(0)), expected) + series.other_by_day.get(
            day, daily_others
        )

    return sum(map(projected, month), Decimal(0))


def _without_one_off(amounts: dict[date, Decimal]) -> dict[date, Decimal]:
    """Not every bill says what is a fee. A lone day far above all others is taken for one."""
    *others, top = sorted(amounts, key=amounts.__getitem__)
    is_steady = len(others) >= 7 and (usual := median(amounts[day] for day in others)) > 0
    if is_steady and amounts[top] > _ONE_OFF_RATIO * amounts[others[-1]]:
        return amounts | {top: usual}
    return amounts
