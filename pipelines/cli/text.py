"""Values as short, safe text."""

import re
import sys
from datetime import UTC, datetime
from decimal import Decimal

# Control characters, and those that turn the direction of text, could redraw a terminal.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str, *, keep_lines: bool = False) -> str:
    def escape(found: re.Match[str]) -> str:
        return found[0] if keep_lines and found[0] == "\n" else ascii(found[0])[1:-1]

    escaped = UNPRINTABLE.sub(escape, text)
    if escaped.isascii():
        return escaped
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def plain_number(number: Decimal) -> str:
    """Every digit that matters, with no exponent and no zeros to fill the column's scale."""
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def minute(moment: datetime | None) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}" if moment else ""


def period(start: datetime | None, end: datetime | None) -> str:
    if not start or not end:
        return ""
    return f"{minute(start) if start.timestamp() else 'the beginning'} to {minute(end)}"


def age(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{int(seconds // size)} {unit}"
    return f"{int(seconds)} s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: list[str]) -> str:
    return ", ".join(names[:2]) + f" and {len(names) - 2} more" * (len(names) > 2)
