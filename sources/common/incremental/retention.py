"""Tells usage that a provider has withdrawn from usage that it has forgotten."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

from ..core.times import EPOCH, Span, Spans, floor
from .feed import ReadContext


class Retention:
    """Both leave a bucket empty, but forgotten history must stay. Providers forget oldest first,
    so an empty bucket was withdrawn if it is recent, or if an earlier one still has usage.
    """

    def __init__(
        self,
        context: ReadContext,
        due: Spans,
        step: timedelta,
        *,
        shortest: timedelta,
        stored: Spans,
        has_usage_before: Callable[[Span], bool],
    ) -> None:
        """`shortest` is how long the provider is sure to keep usage. The buckets in `stored` may
        have rows, and only for their sake is `has_usage_before` asked.
        """
        edge = min(context.before.cursor or context.started, context.started)
        self._from = floor(
            max(edge - context.api.account.lookback, context.started - shortest), step
        )
        self._sure_from = self._from
        self._due = due
        self._stored = stored
        self._has_usage_before = has_usage_before
        self._asked_about: set[Span] = set()

    def retained(self, window: Span, used: Iterable[datetime]) -> Span:
        """The part of the window in which empty means withdrawn. Ask for the oldest first."""
        self._from = min([self._from, *used])
        [around] = [span for span in self._due if window.start in span]
        if self._stored & [Span(window.start, self._from)] and around not in self._asked_about:
            self._asked_about.add(around)
            if self._has_usage_before(around):
                self._from = min(self._from, around.start)
        return Span(max(self._from, window.start), window.end)

    def may_be_cut(self, bucket: datetime) -> bool:
        """Whether the provider has forgotten all before this bucket, and so perhaps part of it."""
        is_oldest = bucket == self._from < self._sure_from
        return is_oldest and bool(self._stored & self._due & [Span(EPOCH, bucket)])
