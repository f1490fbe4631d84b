"""What the text of one cell may mean. Where that is more than one thing, the caller decides."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from ..common.core.errors import SettingsError
from ..common.core.times import EPOCH, now

AMBIGUOUS_WITH_POINT = re.compile(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$")

_GROUP_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")
_ONE_MARK_THEN_THREE = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = {
    mark: re.compile(
        # The second way to group is India's: 12,34,567. A number with an exponent has no groups.
        rf"\+?([1-9]\d{{0,2}}(\{other}\d{{3}})+|[1-9]\d?(\{other}\d\d)+\{other}\d{{3}})"
        rf"(\{mark}\d*)?|\+?\d*(\{mark}\d*)?(e[+-]?\d{{1,3}})?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}

_CLOCK = re.compile(
    r"(?:T|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s?([AP]M)?"
    r" ?(?:Z|UTC|GMT)?([+-]\d\d(?::?\d\d)?)?(?: UTC)?$",
    re.IGNORECASE,
)
_LONG_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일]?|(\d\d)(\d\d))"
)
_SHORT_YEAR_FIRST = re.compile(r"(\d\d)([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EPOCH_TIME = re.compile(r"(\d{10})(\d{3})?(\.0*)?")
_MONTH_NAMED = tuple(
    layout.replace("M", month).replace("Y", year)
    for layout in ("%d M Y", "M %d Y")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
)
_MONTHS = ("%Y %m", "%m %Y", "%b %Y", "%B %Y")

ANY_ORDER, DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "", "dmy", "mdy", "ymd"
_OLDEST_LIKELY_YEAR = 20


@dataclass(frozen=True)
class Cell:
    text: str
    where: str

    def problem(self, complaint: str) -> SettingsError:
        return SettingsError(f"{self.where}: {complaint}")


class Moment(NamedTuple):
    at: datetime
    """With the offset that was written, or else in UTC."""
    days: int = 0
    """How many it stands for, if it has no time of day: one, or a month's."""


def unambiguous(number: str) -> str:
    """Of a number that a file holds as such, so that 1.234 is not taken for a thousand."""
    return f"{number}0" if AMBIGUOUS_WITH_POINT.match(number) else number


def number_readings(text: str) -> dict[str, Decimal]:
    """The value under each decimal mark that makes sense of it."""
    text = _GROUP_SPACES.sub("", text)
    return {
        mark: Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, shape in _NUMBER.items()
        if shape.fullmatch(text) and re.match(r"\+?[.,]?\d", text)
    }


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that the clear cases among `texts` use."""
    marks = {next(iter(found)) for found in map(number_readings, texts) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def number(cell: Cell, mark: str | None, *, whole: bool = False) -> Decimal:
    """`mark` settles a case like 1,000, but only if the result is likely: a price with three
    decimals, or a `whole` number with thousands.
    """
    readings = number_readings(cell.text)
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


def day(cell: Cell, *, last: bool = False) -> date:
    """Of a whole month, such as 2026-03, it is the first or the `last`."""
    readings = {
        moment.at.date() + timedelta(days=max(moment.days - 1, 0) if last else 0)
        for moment in moment_readings(cell.text).values()
        if moment.at.time() == time() and not moment.at.utcoffset()
    }
    if len(readings) > 1:
        raise cell.problem(
            f"'{cell.text}' could be {' or '.join(map(str, sorted(readings)))}. Write one of those."
        )
    if not readings:
        raise cell.problem(f"'{cell.text}' is not a date. Write it like 2026-03-01.")
    return readings.pop()


def moment_readings(text: str, order: str | None = None) -> dict[str, Moment]:
    """The value under each order of day, month and year that makes sense of it. Some forms
    are read only if their `order` is given.
    """
    if found := _EPOCH_TIME.fullmatch(text):
        since = timedelta(seconds=int(found[1]), milliseconds=int(found[2] or 0))
        return {ANY_ORDER: Moment(EPOCH + since)}
    with suppress(ValueError):
        if text[10:11] in ("T", " ") and text[4] == "-":
            at = datetime.fromisoformat(text)
            return {ANY_ORDER: Moment(at if at.tzinfo else at.replace(tzinfo=UTC))}
    if not (clock := _CLOCK.search(text)):
        return _date_readings(text, order)
    hour, minute, second, fraction, half, offset = clock.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    written = f"T{hours:02}:{minute}:{second or '00'}.{fraction or 0}{offset or 'Z'}"
    with suppress(ValueError):
        return {
            name: Moment(datetime.fromisoformat(f"{moment.at.date()}{written}"))
            for name, moment in _date_readings(text[: clock.start()], order).items()
        }
    return {}


def _date_readings(text: str, given: str | None) -> dict[str, Moment]:
    orders: dict[str, tuple[str, ...]] = {}
    if found := _LONG_YEAR_FIRST.fullmatch(text):
        orders = {ANY_ORDER: tuple(filter(None, found.groups()))}
    elif given == YEAR_FIRST and (found := _SHORT_YEAR_FIRST.fullmatch(text)):
        orders = {YEAR_FIRST: (f"20{found[1]}", found[3], found[4])}
    elif found := _YEAR_LAST.fullmatch(text):
        first, separator, second, year = found.groups()
        year = year.rjust(4, "0").replace("00", "20", len(year) == 2)
        orders = {DAY_FIRST: (year, second, first)}
        if separator != ".":  # wherever dates are written with dots, the day comes first
            orders[MONTH_FIRST] = year, first, second
        if separator == "-" and len(found[4]) == 2 and not given:  # 26-03-01 has three orders
            return {}
        if len(found[4]) == 2 and _looks_year_first(int(first), int(found[4])):
            orders[YEAR_FIRST] = f"20{first}", second, found[4]
    readings = {}
    for order, (year, month, of_month) in orders.items():
        with suppress(ValueError):
            readings[order] = Moment(datetime(int(year), int(month), int(of_month), tzinfo=UTC), 1)
    words = re.sub(r"[-,./\s]+", " ", _WEEKDAY.sub("", text)).replace("Sept ", "Sep ")
    for layout in () if orders else (*_MONTHS, *_MONTH_NAMED):
        with suppress(ValueError):
            at = datetime.strptime(words, layout).replace(tzinfo=UTC)
            month_end = (at + timedelta(days=31)).replace(day=1)
            return {ANY_ORDER: Moment(at, (month_end - at).days if layout in _MONTHS else 1)}
    return readings


def _looks_year_first(first: int, last: int) -> bool:
    """As Korea and Japan write it. Next year's dates are likely enough to be left alone."""
    this_year = now().year % 100
    return _OLDEST_LIKELY_YEAR <= first <= this_year and not (
        _OLDEST_LIKELY_YEAR <= last <= this_year + 1
    )
