"""A file's columns of numbers as decimals. No value passes through a float."""

import re
from collections.abc import Callable, Iterable
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import reduce
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..common import NUMBER, PRECISE_NUMBER, TEXT
from ..common.core.errors import SettingsError
from .cells import AMBIGUOUS_WITH_POINT, number_readings
from .memo import ColumnMemo

EXACT = Context(prec=100, rounding=ROUND_HALF_UP)
"""Python's default would round a large sum to 28 digits."""
LIMIT = 10**15

# Arrow reads these exactly. It is not shown the others, on some of which it crashes.
_SHORT = r"^-?[0-9]{1,15}(\.[0-9]{1,18})?$"
_PLAIN = r"^-?[0-9]{1,15}(\.[0-9]{1,30})?([eE]-[01]?[0-9])?$"  # as programs print floats
_HOLDS_PLAIN = pa.decimal256(66, 50)
_PRECISE_LIMIT = 10**9
_BLANKS = frozenset({"-", "--", "\u2013", "\u2014", "n/a", "null", "none", "nan"})
_MINUS = "-\u2212\u2013"
_POINT_OF_SIGN = r"(?<=[^\W\d])\."  # Rs.50 is fifty
_NO_CENTS = r"(?<=[.,])[-\u2013\u2014]{1,2}|/-"  # and so is 50,-
_SIGNED = re.compile(
    rf"((?:[^\d.,+]|{_POINT_OF_SIGN})*+)(\+?[.,]?\d.*?)(?:{_NO_CENTS})?"
    rf"((?:[^\d.,]|{_POINT_OF_SIGN})*)"
)
CURRENCY_SIGNS = {
    "$": ("USD", "AUD", "CAD", "NZD", "SGD", "HKD", "MXN", "TWD", "ARS", "CLP", "COP"),
    **dict.fromkeys(("¥", "￥"), ("JPY", "CNY")),
    **dict.fromkeys(("₩", "￦", "원"), ("KRW",)),
    **dict.fromkeys(("₫", "đ", "VNĐ"), ("VND",)),
    **dict.fromkeys(("Rp", "Rp."), ("IDR",)),
    **dict.fromkeys(("₹", "Rs", "Rs."), ("INR",)),
    **{"US$": ("USD",), "A$": ("AUD",), "CA$": ("CAD",), "R$": ("BRL",), "円": ("JPY",)},
    **{"€": ("EUR",), "£": ("GBP",), "zł": ("PLN",), "Fr.": ("CHF",)},
    **{"kr": ("SEK", "NOK", "DKK", "ISK"), "kr.": ("DKK", "ISK", "NOK", "SEK")},
}
"""With the currencies that each may stand for, the likeliest first."""
THOUSANDS_BY_POINT = ("VND", "IDR", "CLP", "COP", "PYG", "ISK")
"""Their users write 250.000 and no cents, so even a file with commas may mean thousands."""
_CLOSED_BY_A_DASH = ("¥", "￥", "₩", "￦")  # ¥800- keeps digits from being added
_DASH_FOR_ZERO = ("CHF", "Fr.", "EUR", "€")  # CHF -.50 may be fifty centimes

Complain = Callable[[str, str], SettingsError]
"""Makes the error for the first cell that holds a text, from that text and what is wrong."""


class Amounts(NamedTuple):
    values: pa.Array
    """Rounded at the 18th decimal."""
    precise: pa.Array
    """To the 28th, and only where that rounding lost something."""
    signs: pa.Array
    """The currency sign or code that a cell had."""


class _Shape(NamedTuple):
    is_plain: pa.Array
    are_short: bool
    """All that are plain."""


class Written(NamedTuple):
    readings: dict[str, Decimal]
    sign: str | None


class AmountReader:
    """For one file, whose clear cases settle whether 1,200 is about one or over a thousand."""

    def __init__(self, given_mark: str | None, usual_mark: str | None) -> None:
        self._given = given_mark
        self._usual = usual_mark
        """What a mark means if nothing in the file tells: a point in CSV is a decimal point."""
        self._seen: set[str] = set()
        self._assumed: str | None = None
        self._doubt: SettingsError | None = None
        """About the first number that only the usual mark has settled."""
        self._shape = ColumnMemo(_shape)

    def learn(self, columns: Iterable[pa.Array], complain: Complain) -> None:
        """Call it on each batch, before `read`."""
        for texts in () if self._given else columns:
            is_plain = self._shape(texts).is_plain
            clear = {text: written_amount(text) for text in _distinct(texts, pc.invert(is_plain))}
            if "." not in self._seen:
                pointed = texts.filter(pc.and_(is_plain, pc.match_substring(texts, ".")))
                telling = pointed.filter(pc.invert(_is_ambiguous(pointed)))
                clear |= {text: written_amount(text) for text in telling[:1].tolist()}
            for text, written in clear.items():
                if written and len(written.readings) == 1:
                    self._seen |= written.readings.keys()
                    if self._assumed and self._seen != {self._assumed}:
                        raise complain(
                            text,
                            f"has another decimal mark than the '{self._assumed}' that earlier "
                            "numbers were read with. Pass --decimal-mark.",
                        )

    def read(self, texts: pa.Array, complain: Complain) -> Amounts:
        is_plain, are_short = self._shape(texts)
        if self._given == ",":
            is_plain = pc.and_(is_plain, pc.invert(pc.match_substring(texts, ".")))
        elif not self._given and (self._seen, self._assumed) != ({"."}, "."):
            is_plain = pc.and_not(is_plain, _is_ambiguous(texts))
        others = _distinct(texts, pc.invert(is_plain))
        plain = _plain_amounts(pc.if_else(is_plain, texts, None) if others else texts, are_short)
        if not others:
            return plain
        parsed = zip(*(self._one(text, complain) for text in others), strict=True)
        place = pc.index_in(texts, pa.array(others, TEXT))
        values, precise, signs = (
            pa.array(column, kind).take(place)
            for column, kind in zip(parsed, (NUMBER, PRECISE_NUMBER, TEXT), strict=True)
        )
        return Amounts(
            pc.coalesce(plain.values, values), pc.coalesce(plain.precise, precise), signs
        )

    def require_usual_mark_fits(self, currencies: pa.Array) -> None:
        doubt = None if self._seen else self._doubt
        if doubt and any(code in THOUSANDS_BY_POINT for code in currencies.unique().tolist()):
            raise doubt

    def value(self, text: str | None) -> Decimal | None:
        """None if it is not clearly a number."""
        readings = written.readings if text and (written := written_amount(text)) else {}
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        return readings.get(self._mark(text or "") or "")

    def _mark(self, text: str) -> str | None:
        if self._given or len(self._seen) == 1:
            return self._given or next(iter(self._seen))
        return self._usual if not self._seen and self._usual and self._usual in text else None

    def _one(
        self, text: str, complain: Complain
    ) -> tuple[Decimal | None, Decimal | None, str | None]:
        if text.lower() in _BLANKS:
            return None, None, None
        written = written_amount(text)
        if not written or (self._given and self._given not in written.readings):
            raise complain(text, "is not a number. Write it like -1200.50.")
        value, *others = sorted(set(written.readings.values()))
        if others:
            doubt = f"could be {value} or {others[0]}. Pass --decimal-mark."
            if not (mark := self._mark(text)):
                raise complain(text, doubt)
            if not (self._given or self._seen or self._doubt):
                self._doubt = complain(text, doubt)
            value, self._assumed = written.readings[mark], mark
        if value.copy_abs() >= LIMIT:
            raise complain(text, f"is past the limit of {LIMIT:.0e}.")
        rounded = EXACT.quantize(value, Decimal("1e-18"))
        has_more = rounded != value and value.copy_abs() < _PRECISE_LIMIT
        return rounded, EXACT.quantize(value, Decimal("1e-28")) if has_more else None, written.sign


def total(amounts: Iterable[Decimal | None]) -> Decimal:
    return reduce(EXACT.add, filter(None, amounts), Decimal(0))


def known_total(amounts: Iterable[Decimal | None]) -> Decimal | None:
    """None unless one of them is known."""
    known = [amount for amount in amounts if amount is not None]
    return total(known) if known else None


def _shape(texts: pa.Array) -> _Shape:
    is_short = pc.match_substring_regex(texts, _SHORT)
    is_plain = pc.match_substring_regex(texts, _PLAIN) if is_short.false_count else is_short
    return _Shape(is_plain, is_plain.true_count == is_short.true_count)


def _is_ambiguous(texts: pa.Array) -> pa.Array:
    is_short = pc.less_equal(pc.binary_length(texts), len("-999.999"))
    found = pc.match_substring_regex(texts.filter(is_short), AMBIGUOUS_WITH_POINT.pattern)
    return pc.replace_with_mask(is_short, is_short, found)


def _plain_amounts(texts: pa.Array, are_short: bool) -> Amounts:
    signs = pa.nulls(len(texts), TEXT)
    if are_short:
        return Amounts(texts.cast(NUMBER), pa.nulls(len(texts), PRECISE_NUMBER), signs)
    exact = texts.cast(_HOLDS_PLAIN)
    rounded = pc.round(exact, NUMBER.scale, "half_towards_infinity")
    is_small = pc.less(pc.abs(exact), pa.scalar(_PRECISE_LIMIT, _HOLDS_PLAIN))
    longer = pc.if_else(pc.and_(pc.not_equal(rounded, exact), is_small), exact, None)
    precise = pc.round(longer, PRECISE_NUMBER.scale, "half_towards_infinity")
    return Amounts(rounded.cast(NUMBER), precise.cast(PRECISE_NUMBER), signs)


def _distinct(texts: pa.Array, chosen: pa.Array) -> list[str]:
    found: list[str] = texts.filter(chosen).unique().tolist()
    return found


def written_amount(text: str) -> Written | None:
    """Such as -$1,200.02, (0.70) or 1.200,02 €."""
    if not (found := _SIGNED.fullmatch(text)):
        return None
    before, digits, after = found.groups()
    around = "".join((before + after).split())
    marks = "".join(c for c in around if c in f"(){_MINUS}")
    sign = "".join(c for c in around if c not in marks)
    if before.strip().endswith(_CLOSED_BY_A_DASH) and after.strip() == "-":
        marks = marks[:-1]
    if sign in _DASH_FOR_ZERO and before.endswith(tuple(_MINUS)) and digits[0] in ".,":
        return None
    is_known = not sign or sign in CURRENCY_SIGNS or re.fullmatch("[A-Z]{3}", sign)
    if (
        not is_known
        or marks not in ("", "()", *_MINUS)
        or not (readings := number_readings(digits))
    ):
        return None
    signed = {mark: value.copy_negate() if marks else value for mark, value in readings.items()}
    return Written(signed, sign or None)
