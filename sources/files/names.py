"""What the name of a delivered file says: its kind, its part, and how new it is.

Names have forward slashes. They are evidence, and only a manifest is proof.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from posixpath import basename
from typing import NamedTuple

from ..common.core.times import DAY, Span

_TABLE = re.compile(r"\.((csv|tsv|json|jsonl|ndjson)(\.gz)?|parquet|xlsx|zip)$", re.IGNORECASE)
_MAY_BE_ANYTHING = re.compile(r"(\.(json|jsonl|ndjson)(\.gz)?|(?<!\.csv)\.zip)$", re.IGNORECASE)
_ENDINGS = re.compile(r"(\.[a-z][a-z0-9]*)*$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)(\.(?!\./)|~|__MACOSX/|_temporary/)")
_ID = re.compile(
    r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\b(?!\d+\b)[0-9a-f]{8,}\b", re.IGNORECASE
)
_TIME = re.compile(
    r"(?<!\d)(20\d\d)([-_./]?)(0[1-9]|1[0-2])"
    r"(?:\2([0-3]\d)(?:(?:[T_ -]| at )?([0-2]\d)[-:_.]?([0-5]\d)"
    r"(?:[-:_.]?([0-5]\d)(?:\.?\d{3,7})?)?Z?)?)?(?!\d)"
)
_UNIX_TIME = re.compile(r"(?<!\d)(1[5-9]\d{8})(\d{3})?(?!\d)")
_DATE_LAST = re.compile(r"(?<!\d)\d\d?([-_.])\d\d?\1(20)?\d\d(?!\d)")
_PERIOD = re.compile(r"billing_period=(\d{4})-(\d\d)|(\d{8})-(\d{8})", re.IGNORECASE)
_REVISION = re.compile(
    r" ?\((?P<copy>\d+)\)"
    r"|[-_ .]?(?<![a-z])(?:v|ver|version|rev|revision|run)[-_ ]?(?P<version>\d+)(?![a-z\d])"
    r"|[-_ .](?:final|restated|corrected|revised|updated)\b",
    re.IGNORECASE,
)
# As the clouds number them: cur-00001.csv.gz, part_0_0001.csv, 000000000003.csv.
_SURE_PART = re.compile(r"part[-_ ]?\d+([-_]\d+)?|(?<!\d)0\d\d+(?=\.|$)", re.IGNORECASE)
_LAST_NUMBER = re.compile(r"(?<!\d)\d{1,5}$")


class PartName(NamedTuple):
    delivery: str
    """The name with # for the number."""
    number: int
    is_sure: bool
    """A plain number, as in cur-2.csv, may also count the versions of one bill."""


def is_table(name: str) -> bool:
    return bool(_TABLE.search(name))


def may_be_anything(name: str) -> bool:
    """Folders hold JSON and archives for many reasons."""
    return bool(_MAY_BE_ANYTHING.search(name))


def is_hidden(name: str) -> bool:
    return bool(_HIDDEN.search(name))


def is_manifest(name: str) -> bool:
    return basename(name).lower().endswith("manifest.json")


def part_name(name: str) -> PartName | None:
    folder, slash, file = name.rpartition("/")
    stem = _ENDINGS.sub("", file, count=1)
    free = stem
    for taken in (_ID, _TIME, _UNIX_TIME, _DATE_LAST, _REVISION):
        free = taken.sub(lambda found: "/" * len(found[0]), free)
    if not (found := (sure := _SURE_PART.search(free)) or _LAST_NUMBER.search(free)):
        return None
    delivery = f"{folder}{slash}{file[: found.start()]}#{file[found.end() :]}"
    return PartName(delivery, int(re.findall(r"\d+", found[0])[-1]), bool(sure))


def shape(name: str) -> str:
    """Equal for names that one program has made from one pattern."""
    name = _REVISION.sub("", _ID.sub("#", _ENDINGS.sub("", name, count=1)))
    return re.sub(r"\d+", "#", name).lower()


def times_in(name: str, *, with_clock: bool = False) -> list[datetime]:
    """The latest first."""
    name = _ID.sub("#", name)
    found = [datetime.fromtimestamp(int(unix[1]), UTC) for unix in _UNIX_TIME.finditer(name)]
    for time in _TIME.finditer(name):
        year, _, month, day, *clock = time.groups()
        if clock[0] or not with_clock:
            with suppress(ValueError):
                hour, minute, second = (int(number or 0) for number in clock)
                date = int(year), int(month), int(day or 1)
                found.append(datetime(*date, hour, minute, second, tzinfo=UTC))
    return sorted(found, reverse=True)


def revision(name: str) -> tuple[int, ...]:
    """Later for `march-v2` than for `march-v1`, and for `march-final` than for `march`."""
    marks = _REVISION.finditer(_ID.sub("#", name))
    return tuple(int(mark["version"] or 10**9) for mark in marks if not mark["copy"])


def copy_number(name: str) -> int:
    """As a browser adds it while the plain name is taken: 2 for `march (2).csv`."""
    return max((int(mark["copy"] or 0) for mark in _REVISION.finditer(name)), default=0)


def period_of(folder: str) -> Span | None:
    """Of `BILLING_PERIOD=2026-03`, `20260301-20260401` or `20260301-20260331`."""
    if found := _PERIOD.fullmatch(folder):
        with suppress(ValueError):
            if found[1]:
                start = datetime(int(found[1]), int(found[2]), 1, tzinfo=UTC)
                return Span(start, (start + 31 * DAY).replace(day=1))
            return days_between(found[3], found[4])
    return None


def days_between(first: str, last: str) -> Span:
    """AWS ends a month on the next one's first day, and Azure on its own last."""
    start, end = (
        datetime.strptime(text.replace("-", "")[:8], "%Y%m%d").replace(tzinfo=UTC)
        for text in (first, last)
    )
    return Span(start, end if end.day == 1 and end > start else end + DAY)
