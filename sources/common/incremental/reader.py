"""Runs one feed of one account: plans its ranges, types its pages and keeps its coverage."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from ..core.errors import BadReply
from ..core.spans import Span, Spans
from ..core.times import DAY, END_OF_TIME, EPOCH, SECOND, ceil, floor, iso, now
from ..interface.provider import Provider
from ..records.batches import Batch, Records, to_batches
from ..records.tables import Catalog
from ..transport.http import Api
from .coverage import Backfill, Coverage
from .feed import Covered, Failed, Feed, Notice, Reading, Unavailable


class FeedReader:
    """Yields batches, and after them the coverage that may be saved once they are loaded."""

    def __init__(
        self,
        provider: Provider,
        feed: Feed,
        api: Api,
        coverage: Coverage,
        backfill: Backfill | None = None,
    ) -> None:
        started = now()
        in_the_past = backfill and backfill.until and backfill.until <= started
        backfill = backfill if feed.has_history else None
        self._feed = feed
        self._account = api.account
        self._backfill = backfill

        start = self._start(provider, coverage, started)
        bounds = Span(start, END_OF_TIME)
        if backfill:
            bounds = Span(backfill.since or start, backfill.until or END_OF_TIME)
            if coverage.backfill != str(backfill):
                coverage = replace(coverage, backfill=str(backfill), backfill_done=Spans())
        elif coverage.origin is None:
            coverage = replace(coverage, origin=start)
        self._coverage = coverage
        self._reading = Reading(api, started, bounds, bool(backfill), coverage, dict(coverage.memo))

        wanted = bounds & Span(EPOCH, ceil(started, SECOND))
        self.plan = Spans() if in_the_past and not feed.has_history else self._plan(wanted)
        self.read = Spans()

    @property
    def progress(self) -> float:
        return min(1.0, self.read.length / self.plan.length) if self.plan else 1.0

    def run(self, catalog: Catalog) -> Iterator[Batch | Coverage | Notice]:
        failures: list[Failed] = []
        if not (bounds := self._reading.bounds):
            yield Notice(f"The range ends before the start date, {iso(bounds.start)}. Add --since.")
        for event in self._feed.read(self._reading, self.plan) if self.plan else ():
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
                case Notice():
                    yield event
        if failures:
            unread = Spans(failure.span for failure in failures).hull
            raise BadReply(f"{failures[0].error} The next sync tries again from {unread}.")
        if self._backfill:
            yield replace(self._coverage, backfill=None, backfill_done=Spans())

    def _start(self, provider: Provider, coverage: Coverage, started: datetime) -> datetime:
        if not self._feed.has_history:
            return min(coverage.origin or started, floor(started, SECOND) - SECOND)
        # A start date can add earlier history, but never skip what is due since the first sync.
        starts = filter(None, [self._account.start_date, coverage.origin])
        default = floor(started - provider.history, DAY) if provider.history else EPOCH
        return min(starts, default=default)

    def _plan(self, wanted: Span) -> Spans:
        if not self._feed.has_history:
            return Spans([wanted])
        if self._backfill:
            due = Spans([wanted]) - self._backfill.skip - self._coverage.backfill_done
        else:
            due = self._coverage.due(wanted, self._account.lookback)
        return Spans(span.widened_to(self._feed.step) for span in due)

    def _cover(self, span: Span) -> Coverage:
        reading = self._reading
        read_at = floor(reading.provider_now, SECOND)
        coverage = self._coverage.after_reading(span, read_at, self._account.lookback)
        read = Span(span.start, min(span.end, read_at))
        if self._backfill:
            coverage = replace(coverage, backfill_done=coverage.backfill_done | [read])
        self.read |= [read]
        self._coverage = replace(coverage, memo=dict(reading.memo))
        return self._coverage
