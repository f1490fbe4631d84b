"""Where the month is heading."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from statistics import mean, median

from ...sources.common.core.times import DAY
from ..ledger.periods import Days, month_of
from .series import Series

HISTORY = 28 * DAY
_ONE_OFF_RATIO = 10
_MOST_ONE_OFFS = 3  # four would be a weekly pattern


def projected_month(spend: Iterable[Series], today: date) -> Decimal:
    def projected(series: Series) -> Decimal:
        more = (usage + others for usage, others in yet_to_come(series, today).values())
        return sum(more, series.total(month_of(today)) + series.upcoming)

    return sum(map(projected, spend), Decimal(0))


def yet_to_come(series: Series, today: date) -> dict[date, tuple[Decimal, Decimal]]:
    """What each unfinished day of the month will add, of usage and of other charges.

    It counts as the average usage of its weekday over four weeks, or as what it has reached, if
    that is more. An account that is retired, or long silent, adds nothing.
    """
    open_from, usage, zero = series.unfinished_from, series.usage.by_day, Decimal(0)
    first = min(usage or series.by_day, default=open_from)
    history = Days(max(first, open_from - HISTORY), open_from - DAY)
    # A bill with a row a month has no weekly pattern to go on.
    is_lumpy = series.is_imported and 2 * sum(day in usage for day in history) < HISTORY.days
    if series.is_retired or is_lumpy or not history or open_from < today - HISTORY:
        return {}

    past = _without_one_offs({day: usage.get(day, zero) for day in history})
    # Of the provider's fees, tax and credits, only what comes on most days goes on.
    others = {d: cost - series.contract_by_day.get(d, 0) for d, cost in series.other_by_day.items()}
    daily_others = median(others.get(day, zero) for day in history)

    def more(day: date) -> tuple[Decimal, Decimal]:
        alike = [amount for other, amount in past.items() if other.weekday() == day.weekday()]
        lacking = round(mean(alike or past.values()), 10) - usage.get(day, zero)
        return max(lacking, zero), zero if others.get(day) else daily_others

    return {day: more(day) for day in month_of(today) if day >= open_from}


def _without_one_offs(amounts: dict[date, Decimal]) -> dict[date, Decimal]:
    """Not every bill says what is a fee. A few days far above all others are taken for such."""
    days = sorted(amounts, key=amounts.__getitem__)
    usual = median(amounts.values())
    if usual > 0 and len(days) >= HISTORY.days // 2:
        for count in range(_MOST_ONE_OFFS, 0, -1):
            if amounts[days[-count]] > _ONE_OFF_RATIO * amounts[days[-count - 1]]:
                return amounts | dict.fromkeys(days[-count:], usual)
    return amounts
