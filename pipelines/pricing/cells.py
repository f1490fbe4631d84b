"""Numbers and dates in a spreadsheet's cells. What could mean two things is an error."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from .spreadsheet import Cell

_GROUP_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")
_ONE_MARK_THEN_THREE = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"\+?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?(e[+-]?\d{{1,2}})?", re.IGNORECASE
    )
    for mark, other in (".,", ",.")
}
_MIDNIGHT = re.compile(r"[T ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|\+00:?00)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")
_MONTH_NAMED = tuple(
    layout.replace("M", month).replace("Y", year)
    for layout in ("%d M Y", "M %d Y")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
)


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that the clear cases among `texts` use."""
    marks = {next(iter(found)) for found in map(_readings, texts) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def number(cell: Cell, mark: str | None, *, whole: bool = False) -> Decimal:
    """`mark` settles a case like 1,000, but only if the result is likely: a price with three
    decimals, or a `whole` number with thousands.
    """
    readings = _readings(cell.text)
    if not readings:
        raise cell.problem(f"'{cell.text}' is not a number of zero or more.")
    if len(set(readings.values())) > 1:
        written = _ONE_MARK_THEN_THREE.fullmatch(cell.text.lstrip("+"))
        if not (mark and written) or (written[1] == mark) == whole:
            small, large = sorted(readings.values())
            raise cell.problem(
                f"'{cell.text}' could be {small} or {large}. Write {large} or {small}0."
            )
        return readings[mark]
    return next(iter(readings.values()))


def _readings(text: str) -> dict[str, Decimal]:
    """The value under each decimal mark that makes sense of it."""
    text = _GROUP_SPACES.sub("", text)
    return {
        mark: Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, shape in _NUMBER.items()
        if shape.fullmatch(text) and re.match(r"\+?[.,]?\d", text)
    }


def day(cell: Cell) -> date:
    text = _MIDNIGHT.sub("", cell.text)
    orders: list[tuple[str, ...]] = []
    if found := _YEAR_FIRST.fullmatch(text):
        orders = [tuple(filter(None, found.groups()))]
    elif found := _YEAR_LAST.fullmatch(text):
        first, separator, second, year = found.groups()
        # Wherever dates are written with dots, the day comes first.
        orders = [(year, second, first)]
        if separator != ".":
            orders.append((year, first, second))
    readings = set()
    for order in orders:
        with suppress(ValueError):
            readings.add(date(*map(int, order)))
    for layout in () if orders else _MONTH_NAMED:
        with suppress(ValueError):
            readings.add(datetime.strptime(re.sub(r"[-,./\s]+", " ", text), layout).date())  # noqa: DTZ007
    if len(readings) > 1:
        raise cell.problem(
            f"'{cell.text}' could be {' or '.join(map(str, sorted(readings)))}. Write one of those."
        )
    if not readings:
        raise cell.problem(f"'{cell.text}' is not a date. Write it like 2026-03-01.")
    return readings.pop()
