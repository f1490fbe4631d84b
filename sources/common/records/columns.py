"""JSON values to one Arrow column, without rounding or dropping any of them unnoticed."""

import re
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from datetime import date
from decimal import Context, Decimal, InvalidOperation
from functools import cached_property
from types import NoneType
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..core.times import END_OF_TIME, record_time
from . import jsontext
from .tables import DATE, FLAG, INTEGER, NUMBER, TEXT, TIME

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?", re.ASCII)
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)")
_DIGITS_OF_INTEGER = 19
_MONEY_NAME = re.compile(r"(^|_)(cost|price|fee|amount|usd|eur|cents)(_|$)")


class Values(NamedTuple):
    """A column of JSON values, before it has a type."""

    items: Sequence[Any]
    types: Set[type]
    """Those of the items that are not null."""

    @classmethod
    def of(cls, items: Sequence[Any]) -> "Values":
        return cls(items, set(map(type, items)) - {NoneType})


class DecodedColumn(Sequence[Any]):
    """Values that Arrow has read. They become Python objects only if someone looks."""

    def __init__(self, array: pa.Array) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    @cached_property
    def _items(self) -> list[Any]:
        return list(self.array.to_pylist())


def characters_of(texts: pa.Array) -> bytes:
    """All of a column's text in one piece. Of a slice, it is the whole column's."""
    characters = texts.buffers()[2]
    return bytes(characters.to_pybytes()) if characters else b""


def exact_number(value: Any) -> Decimal | None:
    """A JSON number or numeral as a Decimal, or None if it is neither."""
    if type(value) in (int, Decimal) or (type(value) is str and _NUMERAL.fullmatch(value.strip())):
        return Decimal(value)
    return None


def infer_type(name: str, values: Sequence[Any]) -> pa.DataType | None:
    """The type for a new column, or None while it has held only nulls."""
    present = [value for value in values if value is not None]
    if not present:
        return None
    if isinstance(present[0], bool):
        return FLAG
    if not isinstance(present[0], str):
        return NUMBER
    if all(isinstance(value, str) and _ZONED_TIME.fullmatch(value) for value in present):
        return TIME
    # Digits in quotes are a version or a reference as often as a number; the name tells which.
    if _MONEY_NAME.search(name) and all(exact_number(value) is not None for value in present):
        return NUMBER
    return TEXT


def to_column(
    values: Sequence[Any], kind: pa.DataType, types: Set[type] | None = None
) -> tuple[pa.Array, list[int]]:
    """The column, and the positions of the values that it does not hold exactly.

    Those are null in the column, except that a number with too many decimals is there to the
    column's last decimal, so that sums include it. Pass `types` if they are known.
    """
    with suppress(pa.ArrowInvalid, OverflowError):
        if (column := _vectorized(values, kind, types or Values.of(values).types)) is not None:
            return column, []
    converted = [(None, True) if value is None else _convert(value, kind) for value in values]
    mismatches = [position for position, (_, exact) in enumerate(converted) if not exact]
    return pa.array([value for value, _ in converted], kind), mismatches


def _vectorized(values: Sequence[Any], kind: pa.DataType, types: Set[type]) -> pa.Array | None:
    """None unless every value fits exactly."""
    is_decimal = pa.types.is_decimal(kind)
    if not types:
        return pa.nulls(len(values), kind)
    if isinstance(values, DecodedColumn):
        column = values.array
    elif types in ({str}, {bool}, {int}):
        column = pa.array(values, TEXT if str in types else FLAG if bool in types else INTEGER)
    elif types <= {str, *jsontext.NUMBER_TYPES} and (is_decimal or kind == TEXT):
        column = pa.array([None if value is None else str(value) for value in values], TEXT)
    else:
        return None
    if column.type == kind:
        return column
    if column.type == TEXT and kind == TIME:
        times = column.cast(TIME)
        first, last = (time.value for time in pc.min_max(times).values())
        return times if first >= 0 and last < END_OF_TIME.timestamp() * 1e6 else None
    if not is_decimal or column.type == FLAG:
        return None
    if column.type == INTEGER and kind.precision - kind.scale < _DIGITS_OF_INTEGER:
        column = column.cast(TEXT)
    return column.cast(kind) if column.type != TEXT or _are_plain_numerals(column, kind) else None


def _are_plain_numerals(texts: pa.Array, kind: pa.DataType) -> bool:
    """Arrow's parser is given no others: on "1e-999999" it crashes the process."""
    whole_digits = kind.precision - kind.scale
    if characters_of(texts).translate(None, b"0123456789.-"):
        return False
    if pc.max(pc.binary_length(texts)).as_py() <= whole_digits:
        return True
    fitting = rf"^-?\d{{1,{whole_digits}}}(\.\d{{1,{kind.scale}}})?$"
    return bool(pc.all(pc.match_substring_regex(texts, fitting)).as_py())


def _convert(value: Any, kind: pa.DataType) -> tuple[Any, bool]:
    converted: Any = None
    if pa.types.is_decimal(kind):
        return _decimal(value, kind.precision, kind.scale)
    if kind == INTEGER:
        whole, exact = _decimal(value, _DIGITS_OF_INTEGER, 0)
        converted = int(whole) if whole is not None and exact and abs(whole) < 2**63 else None
    elif kind == TEXT and type(value) in (str, int, Decimal):
        converted = str(value)
    elif kind == TIME:
        converted = record_time(value)
    elif (kind == FLAG and type(value) is bool) or (kind == DATE and type(value) is date):
        converted = value
    return converted, converted is not None


def _decimal(value: Any, precision: int, scale: int) -> tuple[Decimal | None, bool]:
    if (number := exact_number(value)) is None:
        return None, False
    try:
        fitted = number.quantize(Decimal(1).scaleb(-scale), context=Context(prec=precision))
    except InvalidOperation:
        return None, False
    return fitted, fitted == number
