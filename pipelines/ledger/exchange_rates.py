"""Exchange rates from the European Central Bank's daily history."""

import bisect
import io
import logging
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import filterfalse
from pathlib import Path

import currency_converter
import httpx

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.records.tables import WHOLE_NUMBER
from ...sources.common.transport.network import client_options
from ..state.columns import columns_of

log = logging.getLogger("usagehouse")

ECB_URL: str = currency_converter.ECB_URL
OLD_RATE = timedelta(days=7)
"""A rate further than this from the usage day is pointed out."""

_LARGEST_HISTORY_BYTES = 32 * 1024 * 1024
_DOWNLOAD_ERRORS = (
    *(httpx.HTTPError, httpx.InvalidURL, SettingsError),
    *(zipfile.BadZipFile, ValueError, LookupError, ArithmeticError),
)


@dataclass(frozen=True)
class FxRate:
    """A row of `fx_rates`."""

    usage_date: date
    currency: str
    reporting_currency: str
    rate_date: date
    numerator: int
    denominator: int


FX_RATES = Table(
    "fx_rates",
    columns_of(FxRate) | {"numerator": WHOLE_NUMBER, "denominator": WHOLE_NUMBER},
    key=("usage_date", "currency", "reporting_currency"),
    per_account=False,
)


class History:
    """Reads the ECB's own file: CurrencyConverter's parser makes floats, and takes a second."""

    def __init__(self, archive: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped, zipped.open(zipped.namelist()[0]) as f:
            header, *lines = f.read(_LARGEST_HISTORY_BYTES).decode("utf-8-sig").split()
        self._columns = {name: n for n, name in enumerate(header.split(",")) if n and name}
        self._lines = sorted(lines)  # each begins with its ISO date
        if not header.startswith("Date,") or not lines:
            raise ValueError("it is not the ECB's history of rates")

    @property
    def currencies(self) -> set[str]:
        return {"EUR", *self._columns}

    def rate(self, day: date, currency: str, target: str) -> FxRate | None:
        """From the last publication up to that day, if it quotes both."""
        place = bisect.bisect(self._lines, f"{day}~")
        if not place or not {currency, target} <= self.currencies:
            return None
        cells = self._lines[place - 1].split(",")
        per_euro = [cells[self._columns[c]] if c != "EUR" else "1" for c in (currency, target)]
        if "N/A" in per_euro:
            return None
        ratio, quoted = Fraction(per_euro[1]) / Fraction(per_euro[0]), date.fromisoformat(cells[0])
        return FxRate(day, currency, target, quoted, ratio.numerator, ratio.denominator)


@cache
def installed_history() -> History:
    return History(Path(currency_converter.CURRENCY_FILE).read_bytes())


def is_convertible(currency: str) -> bool:
    return currency in ("USD", "EUR") or currency in installed_history().currencies


def is_quoted(currency: str, day: date) -> bool:
    return currency in ("USD", "EUR") or bool(installed_history().rate(day, currency, "EUR"))


def has_lapsed(rate: FxRate) -> bool:
    """Whether the ECB stopped quoting it between its own day and the usage's."""
    pair = rate.currency, rate.reporting_currency
    return rate.rate_date < rate.usage_date and any(
        is_quoted(code, rate.rate_date) and not is_quoted(code, rate.usage_date) for code in pair
    )


def conversions(
    needed: Collection[tuple[date, str]],
    target: str,
    stored: Sequence[FxRate],
    url: str | None,
    units_per_usd: Mapping[str, Decimal],
) -> Iterator[FxRate]:
    """The newest rate for each day and currency. One that is stored never gives way to an older,
    but it does to one that the user gives.
    """
    best = {(rate.usage_date, rate.currency): rate for rate in stored}
    given = {key for key in needed if units_per_usd.keys() & {key[1], target}}
    for day, currency in given:
        if rate := _given_rate(day, currency, target, units_per_usd):
            best[day, currency] = rate
    provisional = sorted(
        key for key in {*needed} - given if key not in best or best[key].rate_date < key[0]
    )
    if provisional:
        found = _look_up(installed_history(), provisional, target)
        latest = installed_history().rate(date.max, "USD", "EUR")
        if url and latest and provisional[-1][0] > latest.rate_date:
            found += _downloaded(url, provisional, target)
        # A stored rate may come from a download that cannot be repeated now.
        for day, currency in (key for key in provisional if key not in best):
            earlier = (r for r in stored if r.currency == currency and r.rate_date <= day)
            if newest := max(earlier, key=lambda rate: rate.rate_date, default=None):
                found.append(replace(newest, usage_date=day))
        for rate in filterfalse(has_lapsed, found):
            key = rate.usage_date, rate.currency
            if key not in best or rate.rate_date > best[key].rate_date:
                best[key] = rate
    return iter(best.values())


def _given_rate(
    day: date, currency: str, target: str, units_per_usd: Mapping[str, Decimal]
) -> FxRate | None:
    """By way of the dollar."""
    ends = ["USD" if code in units_per_usd else code for code in (currency, target)]
    ratio, quoted = (
        Fraction(units_per_usd.get(target, 1)) / Fraction(units_per_usd.get(currency, 1)),
        day,
    )
    if ends[0] != ends[1]:
        if not (rate := installed_history().rate(day, *ends)):
            return None
        ratio, quoted = ratio * Fraction(rate.numerator, rate.denominator), rate.rate_date
    return FxRate(day, currency, target, quoted, ratio.numerator, ratio.denominator)


def _look_up(history: History, wanted: Sequence[tuple[date, str]], target: str) -> list[FxRate]:
    return [rate for day, currency in wanted if (rate := history.rate(day, currency, target))]


def _downloaded(url: str, wanted: Sequence[tuple[date, str]], target: str) -> list[FxRate]:
    try:
        response = httpx.get(url, timeout=20, **client_options(url)).raise_for_status()
        return _look_up(History(response.content), wanted, target)
    except _DOWNLOAD_ERRORS as error:
        cause = str(error).partition("\n")[0]
        log.warning("Could not refresh exchange rates; using those at hand. %s", cause)
        return []
