"""Answers as JSON's own types. An amount becomes text, which no reader turns into a float."""

from dataclasses import fields, is_dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from ...sources.common.core.times import iso
from ...sources.files.amounts import EXACT


def plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Decimal):
        return f"{EXACT.plus(value.normalize(EXACT)):f}"
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, datetime) and value.tzinfo:
        return iso(value)
    return value.isoformat() if isinstance(value, date) else str(value)
