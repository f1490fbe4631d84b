"""Whether the installed exchange rates have grown too old for this ledger."""

from collections.abc import Collection, Iterator
from datetime import date

from ...sources.common.core.times import now
from ..warehouse import Reader
from .exchange_rates import FX_RATES, OLD_RATE, installed_history, is_convertible


def old_rates_warning(session: Reader | None, to_convert: Collection[str] = ()) -> Iterator[str]:
    """`to_convert` are currencies that the next sync is going to need the installed rates for."""
    days = []
    if session and session.has(FX_RATES) and session.may_read(FX_RATES):
        query = (
            "SELECT max(usage_date) AS used, max(rate_date) AS quoted FROM $rates GROUP BY currency"
        )
        rows = session.rows(query, rates=FX_RATES)
        days = [row["quoted"] for row in rows if row["used"] - row["quoted"] > OLD_RATE]
    if not days and any(map(is_convertible, to_convert)):
        latest = installed_history().rate(date.max, "USD", "EUR")
        days = [latest.rate_date] if latest and now().date() - latest.rate_date > OLD_RATE else []
    if days:
        yield (
            f"The exchange rates end on {min(days)}, and later usage is converted at that day's. "
            "Set refresh_fx_rates = true under [usagehouse], or run "
            "`pip install --upgrade currencyconverter`, and then sync."
        )
