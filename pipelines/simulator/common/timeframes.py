"""Buckets of a minute to a month, by the clock of a time zone. Their edges are in UTC."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo

DAY, HOUR, MINUTE = timedelta(days=1), timedelta(hours=1), timedelta(minutes=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

TIMEFRAMES = {
    "minute": MINUTE,
    "hour": HOUR,
    "day": timedelta(hours=25),
    "week": timedelta(days=8),
    "month": timedelta(days=32),
}
"""A step from a bucket's start that lands in the next one, even when the clocks change."""


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def floor(moment: datetime, frame: str, zone: tzinfo) -> datetime:
    local = moment.astimezone(zone).replace(second=0, microsecond=0)
    if frame != "minute":
        local = local.replace(minute=0, hour=local.hour if frame == "hour" else 0)
    if back := {"week": local.weekday(), "month": local.day - 1}.get(frame):
        local -= timedelta(back)
    return local.astimezone(UTC)


def after(edge: datetime, frame: str, zone: tzinfo) -> datetime:
    return floor(edge + TIMEFRAMES[frame], frame, zone)


def buckets(
    start: datetime, end: datetime, frame: str, zone: tzinfo
) -> Iterator[tuple[datetime, datetime]]:
    edge = floor(start, frame, zone)
    while edge < end:
        yield edge, (edge := after(edge, frame, zone))
