"""`rates.csv`: prices for usage that the provider reports without a cost."""

import itertools
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ....sources.common import Registry, Table
from ....sources.common.core.errors import SettingsError, unknown_name
from ....sources.common.core.times import DAY
from ....sources.files import cells
from ....sources.files.amounts import CURRENCY_SIGNS, THOUSANDS_BY_POINT
from ....sources.files.cells import Cell
from ....sources.files.sheet import name_key
from ...warehouse import Reader
from ..inputs.imported import unpriced_meters
from ..money import as_amount
from .rates import (
    RATE_CARD,
    TIER_TABLES,
    Rate,
    Scope,
    providers_repriced,
    quantity_limit,
    stored_rates,
    with_tiers,
)
from .rule_file import Reading, RuleFile
from .spreadsheet import FOREVER, VALIDITY, Spreadsheet, Warn, currency_code, read_spreadsheet

log = logging.getLogger("usagehouse")

FILE_LIMIT_MB = 2
REQUIRED = ("provider", "meter", "price", "unit", "currency")
OPTIONAL = ("product", "account", "per", "from_quantity", *VALIDITY)

_CONDITIONS = ("provider", "meter", "account", "product", "from_quantity", *VALIDITY)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600}
_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_LARGEST_NUMERATOR, _LARGEST_DENOMINATOR = 10**12, 10**28
_LARGEST_TIER = 10**18
_COMMENT = re.compile(r"\s*#")

ImportedMeters = Callable[[], Mapping[str, Mapping[str, str]]]
"""Gives those of bills that came as files, by provider, each with its unit."""


class _Tier(NamedTuple):
    line: int
    rate: Rate


class RateCard(RuleFile[Rate]):
    setting, usual_name, title, contents = "rate_card", "rates.csv", "rate card", "prices"
    tables = (RATE_CARD,)

    def read(self, path: Path, reading: Reading) -> list[Rate]:
        imported = cache(lambda: unpriced_meters(reading.session) if reading.session else {})
        return read_rate_card(
            path, reading.providers, imported, reading.warn, reading.own_currencies
        )

    def stored(self, session: Reader) -> list[Rate]:
        return stored_rates(session)

    def tables_for(self, rows: Sequence[Rate]) -> Sequence[Table]:
        return TIER_TABLES if any(rate.tiers for rate in rows) else ()

    def currencies_in(self, rows: Sequence[Rate], provider: str) -> set[str]:
        return {rate.currency for rate in rows if rate.provider == provider}

    def affects(self, old: Sequence[Rate], new: Sequence[Rate], provider: str) -> bool:
        return any(rate.provider == provider for rate in set(old) ^ set(new))

    def announcement(
        self, session: Reader, old: Sequence[Rate], new: Sequence[Rate], path: Path | None
    ) -> str | None:
        names = ", ".join(providers_repriced(session, old, new))
        what = f"is now {path}" if new else "is cleared"
        return f"The rate card {what}. Repricing usage of: {names}." if names else None


RATES = RateCard()


def read_rate_card(
    path: Path,
    providers: Registry,
    imported: ImportedMeters = dict,
    warn: Warn = log.warning,
    own_currencies: Collection[str] = (),
) -> list[Rate]:
    card = read_spreadsheet(
        path,
        REQUIRED,
        OPTIONAL,
        conditions=_CONDITIONS,
        limit_mb=FILE_LIMIT_MB,
        comment=_COMMENT,
        warn=warn,
    )
    card.warn_if_guessed("product", "account")
    rows = {line: {name: card.cell(line, name) for name in row} for line, row in card.rows.items()}
    numbers = [c.text for r in rows.values() for c in (_price(r), r["per"], r["from_quantity"])]
    may_group = any(row["currency"].text.upper() in THOUSANDS_BY_POINT for row in rows.values())
    mark = cells.decimal_mark(numbers) if may_group else card.decimal_mark(numbers)

    claims: dict[Scope, dict[date, dict[Decimal, _Tier]]] = defaultdict(lambda: defaultdict(dict))
    for line, row in rows.items():
        rate, start = _rate(row, *card.validity(line), mark, providers, imported, own_currencies)
        tiers = claims[rate.scope][rate.valid_from]
        if start in tiers:
            raise SettingsError(
                f"{path}: line {tiers[start].line} and line {line} both price "
                f"{rate.provider} {rate.meter}. Remove one, or give it another product, account or "
                "valid_from."
            )
        tiers[start] = _Tier(line, rate)
    histories = ([_joined(card, tiers) for tiers in own.values()] for own in claims.values())
    return [rate for history in histories for rate in _in_force(history)]


def _joined(card: Spreadsheet, tiers: Mapping[Decimal, _Tier]) -> Rate:
    """Rows that differ only in from_quantity are one price, which a later one replaces whole."""
    first = tiers[min(tiers)]
    if min(tiers):
        raise card.cell(first.line, "from_quantity").problem(
            "no row prices the quantity below it. Add one from 0, with the same account, product "
            "and valid_from. For a free allowance, its price is 0."
        )
    for line, rate in tiers.values():
        for column, name in (("currency", "currency"), ("valid_to", "valid_until")):
            if getattr(rate, name) != getattr(first.rate, name):
                raise card.cell(line, column).problem(
                    f"it differs from that of line {first.line}, another tier of the same price."
                )
    prices = {start: Fraction(r.numerator, r.denominator) for start, (_, r) in tiers.items()}
    return with_tiers(first.rate, prices) if len(tiers) > 1 else first.rate


def _in_force(rates: Iterable[Rate]) -> Iterator[Rate]:
    """Without overlaps: the latest to begin holds, and an earlier one again once it has ended."""
    latest_first = sorted(rates, key=lambda rate: rate.valid_from, reverse=True)
    days = sorted({day for rate in latest_first for day in (rate.valid_from, rate.valid_until)})
    for start, end in itertools.pairwise(days):
        if rate := next((r for r in latest_first if r.valid_from <= start < r.valid_until), None):
            yield replace(rate, valid_from=start, valid_until=end)


def _rate(
    row: dict[str, Cell],
    first: date,
    last: date,
    mark: str | None,
    providers: Registry,
    imported: ImportedMeters,
    own_currencies: Collection[str],
) -> tuple[Rate, Decimal]:
    """And the quantity from which it holds, in the meter's own unit."""
    for name in REQUIRED:
        if not row[name].text:
            raise row[name].problem("it is empty.")
    provider, meter = row["provider"].text.lower(), "_".join(row["meter"].text.lower().split())
    meters = dict(providers[provider].meters) if provider in providers else {}
    if meter not in meters:
        meters |= imported().get(provider, {})
        meter = next((name for name in meters if name_key(name) == name_key(meter)), meter)
    if provider not in providers and not meters:
        error = unknown_name("provider", provider, [*providers, *imported()], row["provider"].where)
        raise SettingsError(
            f"{error} A vendor whose bills are files is known once one is imported."
        )
    currency = currency_code(row["currency"], own_currencies)

    per = cells.number(row["per"], mark, whole=True) if row["per"].text else Decimal(1)
    if not per:
        raise row["per"].problem("it must be more than zero.")
    unit, size = _unit(row, meters, meter)
    price = Fraction(cells.number(_price(row), mark)) / Fraction(per) / size
    if price.numerator >= _LARGEST_NUMERATOR or price.denominator >= _LARGEST_DENOMINATOR:
        raise row["price"].problem(
            f"'{row['price'].text}' has too many digits. Round it to twelve, or give the price "
            "as it was quoted, with its own unit and per."
        )
    rate = Rate(
        provider,
        meter,
        row["product"].text.lower() or None,
        first,
        min(last + DAY, FOREVER),
        price.numerator,
        price.denominator,
        currency,
        quantity_limit(price),
        f"{per:.0f} {unit}s" if per > 1 and per == int(per) else f"{unit}s",
        row["account"].text.lower().removeprefix(f"{provider}/") or None,
    )
    return rate, _tier_start(row["from_quantity"], mark, size)


def _tier_start(cell: Cell, mark: str | None, size: Fraction) -> Decimal:
    start = Fraction(cells.number(cell, mark, whole=True) if cell.text else 0) * size
    if start >= _LARGEST_TIER:
        raise cell.problem(f"'{cell.text}' is past the limit of {_LARGEST_TIER:.0e}.")
    return as_amount(start)


def _price(row: dict[str, Cell]) -> Cell:
    """Without the sign of its own currency, which a spreadsheet's formatting adds."""
    currency, text = row["currency"].text.upper(), row["price"].text
    signs = (sign for sign, codes in CURRENCY_SIGNS.items() if currency in codes)
    for sign in sorted((currency, *signs), key=len, reverse=True):
        if not (sign.isalpha() and text.startswith(f"{sign}.")):  # INR.5 may be five, or a half
            text = text.removeprefix(sign).removesuffix(sign).strip()
    return replace(row["price"], text=text)


def _unit(row: dict[str, Cell], meters: Mapping[str, str], meter: str) -> tuple[str, Fraction]:
    """The card's unit, and how many of the meter's own make one of it."""
    provider, written = row["provider"].text.lower(), row["unit"].text.lower()
    unit = _SHORT_UNITS.get(written.removesuffix("s") or written, written.removesuffix("s"))
    if not meters:
        raise row["provider"].problem(f"{provider} reports all of its costs, and takes no prices.")
    if meter not in meters and unit != "unit":  # a meter that is new to us counts in units
        raise unknown_name("meter", meter, meters, row["meter"].where)
    own = meters.get(meter, "units").removesuffix("s")
    if own in _SECONDS and unit in _SECONDS:
        return unit, Fraction(_SECONDS[unit], _SECONDS[own])
    if unit != own:
        fitting = "seconds, minutes or hours" if own in _SECONDS else f"{own}s"
        raise row["unit"].problem(f"{meter} is measured in {fitting}, not in '{written}'.")
    return unit, Fraction(1)
