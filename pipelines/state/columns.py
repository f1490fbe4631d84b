"""The columns of a table whose rows are a dataclass."""

from dataclasses import fields
from datetime import date, datetime
from decimal import Decimal
from types import NoneType
from typing import Any, Literal, get_args, get_origin

import pyarrow as pa

from ...sources.common import DATE, FLAG, INTEGER, NUMBER, TEXT, TIME

_KINDS = {str: TEXT, bool: FLAG, int: INTEGER, Decimal: NUMBER, date: DATE, datetime: TIME}


def columns_of(row: type, *, without: str | None = None) -> dict[str, pa.DataType]:
    """Its fields are then a stored format, so a new one goes at the end."""
    return {field.name: _kind(field.type) for field in fields(row) if field.name != without}


def _kind(hint: Any) -> pa.DataType:
    if get_origin(hint) is Literal:
        return TEXT
    [plain] = set(get_args(hint) or [hint]) - {NoneType}
    return _KINDS[plain]
