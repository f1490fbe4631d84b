"""Rounding amounts, and converting them between any two currencies."""

from bisect import bisect
from collections import defaultdict
from datetime import date
from decimal import Decimal
from fractions import Fraction

from ...sources.files.amounts import EXACT
from ..warehouse import Reader, equal
from .exchange_rates import FX_RATES, FxRate, installed_history

_WITHOUT_CENTS = ("CLP", "ISK", "JPY", "KRW", "PYG", "UGX", "VND", "XAF", "XOF")


def places_of(currency: str) -> int:
    """How many decimals an invoice has."""
    return 0 if currency in _WITHOUT_CENTS else 2


def as_amount(value: Fraction, places: int = 18) -> Decimal:
    """Rounded half away from zero, by default to what the ledger's columns hold."""
    exact = EXACT.divide(Decimal(value.numerator), Decimal(value.denominator))
    return EXACT.plus(EXACT.quantize(exact, Decimal(1).scaleb(-places)).normalize(EXACT))


def written(value: Fraction | Decimal, currency: str) -> str:
    """As on an invoice."""
    places = places_of(currency)
    return f"{as_amount(Fraction(value), places):,.{places}f} {currency}"


class Converter:
    """At the rates that the ledger uses, by way of its currency."""

    def __init__(self, session: Reader, currency: str) -> None:
        self._currency = currency
        self._stored: dict[str, dict[date, FxRate]] = defaultdict(dict)
        own = equal(reporting_currency=currency)
        for row in session.all_rows(FX_RATES, own) if session.may_read(FX_RATES) else []:
            self._stored[row["currency"]][row["usage_date"]] = FxRate(**row)

    def __call__(self, amount: Fraction, source: str, target: str, day: date) -> Fraction | None:
        """None if there is no rate."""
        if source == target or not amount:
            return amount
        there, back = self._rate(source, day), self._rate(target, day)
        return amount * there / back if there and back else None

    def _rate(self, currency: str, day: date) -> Fraction | None:
        if currency == self._currency:
            return Fraction(1)
        stored = self._stored[currency]
        rate = stored.get(day) or installed_history().rate(day, currency, self._currency)
        if day not in stored and (days := sorted(stored)):
            # One that the user gave, or that was downloaded.
            nearest = stored[days[max(0, bisect(days, day) - 1)]]
            if not rate or rate.rate_date < nearest.rate_date <= day:
                rate = nearest
        return Fraction(int(rate.numerator), int(rate.denominator)) if rate else None
