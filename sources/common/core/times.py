"""Moments and ranges of time. All are in UTC, and compared as instants, never as text."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import pendulum

from .errors import SettingsError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
END_OF_TIME = datetime(3000, 1, 1, tzinfo=UTC)
SECOND = timedelta(seconds=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)

# Outside these years a time is a placeholder, such as .NET's 0001-01-01.
_REAL_YEARS = range(EPOCH.year, END_OF_TIME.year)


def now() -> datetime:
    return datetime.now(UTC)


def floor(moment: datetime, step: timedelta) -> datetime:
    return moment - (moment - EPOCH) % step


def ceil(moment: datetime, step: timedelta) -> datetime:
    return moment + (EPOCH - moment) % step


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def record_time(value: object) -> datetime | None:
    """A provider's ISO 8601 time, or None if it is not one. No offset means UTC."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        return None
    if not isinstance(moment, datetime) or moment.year not in _REAL_YEARS:
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def user_time(value: object, name: str) -> datetime:
    """A date or time as a person writes it in a setting or a flag. No offset means UTC."""
    try:
        parsed = pendulum.parse(value.strip(), exact=True) if isinstance(value, str) else value
    except (ValueError, TypeError, OverflowError):
        parsed = None
    if isinstance(parsed, date) and (moment := record_time(parsed.isoformat())):
        return moment
    raise SettingsError(
        f"{name} is '{value}', which is not a date from 1970 on. "
        "Write it like 2026-03-01 or 2026-03-01T09:30:00Z."
    )


@dataclass(frozen=True, order=True)
class Span:
    """From `start` up to, but not including, `end`. Empty unless `start` is earlier."""

    start: datetime
    end: datetime

    def __bool__(self) -> bool:
        return self.start < self.end

    def __contains__(self, moment: datetime) -> bool:
        return self.start <= moment < self.end

    def __and__(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.end, other.end))

    def __str__(self) -> str:
        return f"{iso(self.start)} to {iso(self.end)}"

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    def widened_to(self, step: timedelta) -> "Span":
        return Span(floor(self.start, step), ceil(self.end, step))

    def halves(self, step: timedelta) -> tuple["Span", "Span"]:
        """The first is of whole steps, and so is empty unless there are two."""
        middle = self.start + self.length // step // 2 * step
        return Span(self.start, middle), Span(middle, self.end)

    def split(self, size: timedelta) -> Iterator["Span"]:
        start = self.start
        while start < self.end:
            yield Span(start, min(start + size, self.end))
            start += size


def day_of(moment: datetime) -> Span:
    return Span(start := floor(moment, DAY), start + DAY)


def yesterday() -> Span:
    return day_of(now() - DAY)


class Spans:
    """An immutable set of moments, held as sorted spans that neither overlap nor touch."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        merged: list[Span] = []
        for span in sorted(filter(None, spans)):
            if merged and span.start <= merged[-1].end:
                merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
            else:
                merged.append(span)
        self._spans = tuple(merged)

    def __iter__(self) -> Iterator[Span]:
        return iter(self._spans)

    def __bool__(self) -> bool:
        return bool(self._spans)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spans) and self._spans == other._spans

    def __hash__(self) -> int:
        return hash(self._spans)

    def __repr__(self) -> str:
        return f"Spans({', '.join(map(str, self))})"

    def __contains__(self, moment: datetime) -> bool:
        return any(moment in span for span in self)

    def __or__(self, others: Iterable[Span]) -> "Spans":
        return Spans([*self, *others])

    def __and__(self, others: Iterable[Span]) -> "Spans":
        return Spans(span & other for other in others for span in self)

    def __sub__(self, others: Iterable[Span]) -> "Spans":
        rest = self
        for other in filter(None, others):
            before = [Span(span.start, min(span.end, other.start)) for span in rest]
            after = [Span(max(span.start, other.end), span.end) for span in rest]
            rest = Spans(before + after)
        return rest

    @property
    def length(self) -> timedelta:
        return sum((span.length for span in self), timedelta())

    @property
    def hull(self) -> Span | None:
        """From the first moment to the last, gaps included."""
        return Span(self._spans[0].start, self._spans[-1].end) if self else None

    def to_json(self) -> list[list[str]]:
        return [[iso(span.start), iso(span.end)] for span in self]

    @classmethod
    def from_json(cls, pairs: Iterable[Iterable[str]]) -> "Spans":
        return cls(Span(*map(datetime.fromisoformat, pair)) for pair in pairs)
