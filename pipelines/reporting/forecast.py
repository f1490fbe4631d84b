"""Where the month is heading."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from statistics import mean, median

from ...sources.common.core.times import DAY
from .periods import Days, month_of
from .series import Series

HISTORY = 28 * DAY
_ONE_OFF_RATIO = 10
_MOST_ONE_OFFS = 3  # four would be a weekly pattern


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

    past = _without_one_offs({day: usage.get(day, Decimal(0)) for day in history})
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


def _without_one_offs(amounts: dict[date, Decimal]) -> dict[date, Decimal]:
    """Not every bill says what is a fee. A few days far above all others are taken for such."""
    days = sorted(amounts, key=amounts.__getitem__)
    usual = median(amounts.values())
    if usual > 0 and len(days) >= HISTORY.days // 2:
        for count in range(_MOST_ONE_OFFS, 0, -1):
            if amounts[days[-count]] > _ONE_OFF_RATIO * amounts[days[-count - 1]]:
                return amounts | dict.fromkeys(days[-count:], usual)
    return amounts
