"""Where the month is heading."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from statistics import mean

from ...sources.common.core.times import DAY
from .ledger_reader import Series
from .periods import Days, month_of

HISTORY = 28 * DAY


def projected_month(spend: Iterable[Series], today: date) -> Decimal:
    return sum((_projected(series, today) for series in spend), Decimal(0))


def _projected(series: Series, today: date) -> Decimal:
    """Each unfinished day counts as the average of its weekday over four weeks, or as what it
    has reached, if that is more. An account that is retired, or long silent, adds nothing.
    """
    month, open_from = month_of(today), series.unfinished_from
    history = Days(max(min(series.by_day), open_from - HISTORY), open_from - DAY)
    # A bill with a row a month has no weekly pattern to go on.
    is_lumpy = (
        series.is_imported and 2 * sum(day in series.by_day for day in history) < HISTORY.days
    )
    if series.is_retired or is_lumpy or not history or open_from < today - HISTORY:
        return series.total(month)

    def actual(day: date) -> Decimal:
        return series.by_day.get(day, Decimal(0))

    def expected(day: date) -> Decimal:
        alike = [past for past in history if past.weekday() == day.weekday()]
        return round(mean(map(actual, alike or history)), 10)

    amounts = (actual(day) if day < open_from else max(actual(day), expected(day)) for day in month)
    return sum(amounts, Decimal(0))
