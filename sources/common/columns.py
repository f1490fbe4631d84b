"""JSON values to one Arrow column, without rounding or dropping any of them unnoticed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Context, Decimal, InvalidOperation
from types import NoneType
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .tables import DATE, FLAG, INTEGER, NUMBER, TEXT, TIME
from .times import END_OF_TIME, record_time

_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?", re.ASCII)
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)")
_MONEY_NAME = re.compile(r"(^|_)(cost|price|fee|amount|usd|eur|cents)(_|$)")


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


def to_column(values: Sequence[Any], kind: pa.DataType) -> tuple[pa.Array, list[int]]:
    """The column, and the positions of the values that it does not hold exactly.

    Those are null in the column, except that a number with too many decimals is there to the
    column's last decimal, so that sums include it.
    """
    with suppress(pa.ArrowInvalid, OverflowError):
        if (column := _all_at_once(values, kind)) is not None:
            return column, []
    converted = [(None, True) if value is None else _one(value, kind) for value in values]
    misfits = [position for position, (_, exact) in enumerate(converted) if not exact]
    return pa.array([value for value, _ in converted], kind), misfits


def _all_at_once(values: Sequence[Any], kind: pa.DataType) -> pa.Array | None:
    found = set(map(type, values)) - {NoneType}
    if not found:
        return pa.nulls(len(values), kind)
    if found == {int} and (kind == INTEGER or pa.types.is_decimal(kind)):
        return pa.array(values, INTEGER).cast(kind)
    if found != {str}:
        return None
    texts = pa.array(values, TEXT)
    if kind == TEXT:
        return texts
    if kind == TIME:
        times = texts.cast(TIME)
        first, last = (time.value for time in pc.min_max(times).values())
        return times if first >= 0 and last < END_OF_TIME.timestamp() * 1e6 else None
    if not pa.types.is_decimal(kind):
        return None
    # Arrow's parser is given only short, plain numerals: on "1e-999999" it crashes the process.
    is_plain = not texts.buffers()[2].to_pybytes().translate(None, b"0123456789.-")
    is_short = pc.max(pc.binary_length(texts)).as_py() <= kind.precision - kind.scale
    return texts.cast(kind) if is_plain and is_short else None


def _one(value: Any, kind: pa.DataType) -> tuple[Any, bool]:
    converted: Any = None
    if pa.types.is_decimal(kind):
        return _decimal(value, kind.precision, kind.scale)
    if kind == INTEGER:
        whole, exact = _decimal(value, 19, 0)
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
