"""A described provider's feed: all of its endpoints, under one cursor."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from ..common import (
    Event, ReadContext, Records, Report, Span, Spans, Unavailable, covered_before, errors,
    get_field, in_windows, restated_days, times,
)  # fmt: skip
from ..common.incremental.feed import Postponed
from .endpoints import EndpointReader
from .grammar import Description
from .history import kept_from, ready_until
from .layout import KEY, WHEN
from .listing import window_of

_TOO_MUCH_WORK = (408, 413, 503, 504)
_ALL_TIME = times.END_OF_TIME - times.EPOCH


class Reading:
    def __init__(
        self, context: ReadContext, description: Description, endpoints: Sequence[EndpointReader]
    ) -> None:
        self._context, self._description, self._endpoints = context, description, endpoints
        self._is_daily = any(endpoint.layout.is_daily for endpoint in endpoints)

    def events(self, due: Spans) -> Iterator[Event]:
        context, size = self._context, self._size()
        due &= [Span(times.EPOCH, ready_until(self._description, context.provider_now))]
        if size == _ALL_TIME:  # one pass through the list serves all that is due
            due = Spans(filter(None, [due.hull]))
        if self._is_daily:
            return restated_days(context, due, self._window, size)
        return in_windows(due, self._window, context.api.concurrency, size)

    def _size(self) -> timedelta:
        listings = [endpoint.layout.endpoint for endpoint in self._endpoints]
        if any(listing.path and window_of(listing) != "closed" for listing in listings):
            return _ALL_TIME
        return min(listing.window.max_days for listing in listings) * times.DAY

    def _window(self, window: Span) -> Iterator[Any]:
        try:
            for endpoint in self._endpoints:
                if endpoint.layout.is_daily:
                    yield Report.of(endpoint.table, window, endpoint.days(window))
                else:
                    yield from self._events(endpoint, window)
        except errors.Refused as error:
            yield self._after_refusal(error, window)

    def _events(self, endpoint: EndpointReader, window: Span) -> Iterator[Event]:
        listing = endpoint.layout.endpoint
        is_alone = len(self._endpoints) == 1 and listing.order == "oldest_first"
        can_resume = is_alone and window_of(listing) == "closed" and endpoint.is_in_order
        for part in endpoint.ranges(window):
            for events in endpoint.events(part, self._context.bounds):
                self._require_usable(endpoint, events)
                yield Records(endpoint.table, events)
                last = get_field(events[-1], WHEN) if events and can_resume else None
                if isinstance(last, datetime):
                    yield from covered_before(window, last)

    def _require_usable(self, endpoint: EndpointReader, events: Sequence[Any]) -> None:
        """Until one record has had a key and a time, their lack is the description's mistake."""
        state, described = self._context.state, endpoint.layout.endpoint
        name = f"{endpoint.table.name} usable"
        if not events or state.get(name):
            return
        if not any(get_field(event, KEY) for event in events):
            raise errors.AccountUnusable(
                endpoint.lacking(events[0], described.primary_key, "primary_key")
            )
        if not any(isinstance(get_field(event, WHEN), datetime) for event in events):
            raise errors.AccountUnusable(endpoint.lacking(events[0], described.time, "time"))
        state[name] = True

    def _after_refusal(self, error: errors.Refused, window: Span) -> Event:
        now = self._context.provider_now
        if error.status == 400 and window.end > ready_until(self._description, now):
            return Postponed(f"By the vendor's clock, {window} is not over yet.")
        if edge := kept_from(self._description, error, window.start, now, is_daily=self._is_daily):
            return Unavailable(Span(window.start, edge), f"The vendor said: {error}")
        if error.status in _TOO_MUCH_WORK:
            raise errors.WindowTooLarge(str(error)) from None
        raise error
