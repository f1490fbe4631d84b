"""A feed is one endpoint with one cursor. It is a generator of the events below."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from ..core.errors import BadReply
from ..core.times import DAY, END_OF_TIME, EPOCH, SECOND, Span, Spans, ceil, floor, iso, now
from ..records.batches import Batch, Records, to_batches
from ..records.tables import Catalog, Table
from ..transport.http import Api
from .coverage import Backfill, Coverage


@dataclass(frozen=True)
class Covered:
    """Every record of `span` has been yielded."""

    span: Span


@dataclass(frozen=True)
class Unavailable:
    """The provider no longer answers for `span`."""

    span: Span
    reason: str


@dataclass(frozen=True)
class Failed:
    """`span` stays a gap, for the next sync to try again."""

    span: Span
    error: BadReply


@dataclass(frozen=True)
class Postponed:
    """The provider is not ready for the rest of a window. It stays unread, and nothing fails."""

    reason: str


@dataclass(frozen=True)
class Notice:
    text: str


Event = Records | Covered | Unavailable | Failed | Postponed | Notice


@dataclass(frozen=True)
class ReadContext:
    """What a feed is told about the run that it is part of."""

    api: Api
    started: datetime
    bounds: Span
    """No record outside this is wanted: the start date, or a backfill's range."""
    is_backfill: bool
    before: Coverage
    state: dict[str, Any]
    """JSON for the feed to keep. It is saved with the next `Covered`."""

    @property
    def provider_now(self) -> datetime:
        """The start of the run, or earlier if the provider's clock is behind ours."""
        return min(self.started, self.api.first_reply_time or self.started)


@dataclass(frozen=True)
class Feed:
    table: Table
    read: Callable[[ReadContext, Spans], Iterable[Event]]
    """Reads the ranges that are due."""
    step: timedelta = SECOND
    """Ranges are widened to whole steps."""
    extra_tables: tuple[Table, ...] = ()
    names: Table | None = None
    """Readable names for ids. It is loaded only when one has changed."""
    longest_lookback: timedelta = timedelta.max
    has_history: bool = True
    """False for snapshots, which can only be taken now."""
    first_sync: timedelta | None = 365 * DAY
    """How far back the first sync starts; None for everything."""

    @property
    def tables(self) -> tuple[Table, ...]:
        return (self.table, *self.extra_tables, *filter(None, [self.names]))


class FeedReader:
    """Yields batches, and after them the coverage that may be saved once they are loaded."""

    def __init__(
        self, feed: Feed, api: Api, coverage: Coverage, backfill: Backfill | None = None
    ) -> None:
        started = now()
        in_the_past = backfill and backfill.until and backfill.until <= started
        backfill = backfill if feed.has_history else None
        self._feed = feed
        self._account = api.account
        self._lookback = min(api.account.lookback, feed.longest_lookback)
        self._backfill = backfill
        self._is_resumable = bool(backfill and not backfill.is_repair)

        start = self._start(coverage, started)
        bounds = Span(start, END_OF_TIME)
        if backfill:
            bounds = Span(backfill.since or start, backfill.until or END_OF_TIME)
            if self._is_resumable and coverage.backfill != str(backfill):
                coverage = replace(coverage, backfill=str(backfill), backfill_done=Spans())
        elif coverage.origin is None:
            coverage = replace(coverage, origin=start)
        self._coverage = coverage
        self._context = ReadContext(
            api, started, bounds, bool(backfill), coverage, dict(coverage.state)
        )

        wanted = bounds & Span(EPOCH, ceil(started, SECOND))
        self.plan = Spans() if in_the_past and not feed.has_history else self._plan(wanted)
        self.read = Spans()

    @property
    def progress(self) -> float:
        return min(1.0, self.read.length / self.plan.length) if self.plan else 1.0

    def run(self, catalog: Catalog) -> Iterator[Batch | Coverage | Notice]:
        failures: list[Failed] = []
        if not (bounds := self._context.bounds):
            yield Notice(f"The range ends before the start date, {iso(bounds.start)}. Add --since.")
        events = self._feed.read(self._context, self.plan) if self.plan else ()
        for event in events:
            match event:
                case Records():
                    yield from to_batches(event, self._account, catalog)
                case Covered():
                    yield self._cover(event.span)
                case Unavailable():
                    self._coverage = self._coverage.after_refusal(event.span)
                    yield Notice(f"{event.span} is unavailable. {event.reason}")
                    yield self._coverage
                case Failed():
                    failures.append(event)
                case Postponed():
                    yield Notice(event.reason)
                case Notice():
                    yield event
        if failures:
            unread = Spans(failure.span for failure in failures).hull
            raise BadReply(f"{failures[0].error} The next sync tries again from {unread}.")
        if self._is_resumable:
            yield replace(self._coverage, backfill=None, backfill_done=Spans())

    def _start(self, coverage: Coverage, started: datetime) -> datetime:
        if not self._feed.has_history:
            return min(coverage.origin or started, floor(started, SECOND) - SECOND)
        # A start date can add earlier history, but never skip what is due since the first sync.
        starts = filter(None, [self._account.start_date, coverage.origin])
        reach = self._feed.first_sync
        return min(starts, default=floor(started - reach, DAY) if reach else EPOCH)

    def _plan(self, wanted: Span) -> Spans:
        if not self._feed.has_history:
            return Spans([wanted])
        if self._backfill:
            done = self._coverage.backfill_done if self._is_resumable else ()
            due = Spans([wanted]) - self._backfill.skip - done
        else:
            due = self._coverage.due(wanted, self._lookback)
        return Spans(span.widened_to(self._feed.step) for span in due)

    def _cover(self, span: Span) -> Coverage:
        context = self._context
        read_at = floor(context.provider_now, SECOND)
        coverage = self._coverage.after_reading(span, read_at, self._lookback)
        read = Span(span.start, min(span.end, read_at))
        if self._is_resumable:
            done, accepted = coverage.backfill_done | [read], coverage.accepted - [read]
            coverage = replace(coverage, backfill_done=done, accepted=accepted)
        self.read |= [read]
        self._coverage = replace(coverage, state=dict(context.state))
        return self._coverage
