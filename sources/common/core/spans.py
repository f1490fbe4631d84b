"""Half-open ranges of time, and sets of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from .times import ceil, floor, iso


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

    def split(self, size: timedelta) -> Iterator["Span"]:
        start = self.start
        while start < self.end:
            yield Span(start, min(start + size, self.end))
            start += size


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
