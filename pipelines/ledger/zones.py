"""A time zone as SQL that names none.

Engines disagree about names and rules: PostgreSQL takes CET for a fixed offset, and each has a zone
database of its own age. So the offsets are taken from Python's, and written into the query.
"""

import bisect
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from ...sources.common.core.times import DAY, SECOND, Span, iso

YEARS = Span(datetime(2000, 1, 1, tzinfo=UTC), datetime(2050, 1, 1, tzinfo=UTC))
"""Outside these, the nearest offset holds."""
_SHORTEST_RULE = 3 * DAY

Offsets = Sequence[tuple[datetime, timedelta]]
"""Each with the moment from which it holds."""


def to_wall_clock(zone: str) -> str:
    """SQL that moves `moment` to where a clock in UTC shows what the zone's clock did."""
    return _shifted(_offsets(zone))


def by_lookup(zone: str) -> str:
    """`to_wall_clock` for an engine that has the macro `shift_by_lookup`."""
    starts = [int(start.timestamp()) for start, _ in _offsets(zone)]
    seconds = [offset // SECOND for _, offset in _offsets(zone)]
    return f"shift_by_lookup(moment, {starts}, {seconds})" if starts[1:] else to_wall_clock(zone)


def from_wall_clock(zone: str) -> str:
    """The reverse. Of a time that occurs twice it gives the first."""
    offsets = _offsets(zone)
    pairs = zip([offsets[0], *offsets], offsets, strict=False)
    return _shifted([(at + max(before, offset), -offset) for (_, before), (at, offset) in pairs])


@cache
def _offsets(name: str) -> Offsets:
    zone = ZoneInfo(name)

    def offset(moment: datetime) -> timedelta:
        return moment.astimezone(zone).utcoffset() or timedelta()

    found = [(YEARS.start, offset(YEARS.start))]
    if name == "UTC":
        return found
    for days in YEARS.split(_SHORTEST_RULE):
        if offset(days.end) != found[-1][1]:
            seconds = range(days.length // SECOND + 1)
            first = bisect.bisect(
                seconds, False, key=lambda n: offset(days.start + n * SECOND) != found[-1][1]
            )
            found.append((days.start + first * SECOND, offset(days.end)))
    return found


def _shifted(offsets: Offsets) -> str:
    """A binary search, so that a row costs a few comparisons."""
    if len(offsets) == 1:
        seconds = offsets[0][1] // SECOND
        shift = f" {'-' if seconds < 0 else '+'} interval '{abs(seconds)}' second"
        return f"moment{shift if seconds else ''}"
    earlier, later = offsets[: len(offsets) // 2], offsets[len(offsets) // 2 :]
    return (
        f"case when moment < timestamptz '{iso(later[0][0])}' "
        f"then {_shifted(earlier)} else {_shifted(later)} end"
    )
