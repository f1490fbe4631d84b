"""Tells usage that a provider has withdrawn from usage that it has forgotten."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cache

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
        self._has_usage_before = cache(has_usage_before)

    def retained(self, window: Span, used: Iterable[datetime]) -> Span:
        """The part of the window in which empty means withdrawn. Ask for the oldest first."""
        self._from = min([self._from, *used])
        around = self._due_around(window.start)
        if self._stored & [Span(window.start, self._from)] and self._has_usage_before(around):
            self._from = min(self._from, around.start)
        return Span(max(self._from, window.start), window.end)

    def may_be_cut(self, bucket: datetime, likely_kept_from: datetime) -> bool:
        """Whether the provider has forgotten all before this bucket, and so perhaps part of it.
        If the read begins with it, only a further request can tell.
        """
        earlier = self._stored & [Span(EPOCH, bucket)]
        if not (earlier and bucket == self._from < self._sure_from):
            return False
        is_in_doubt = bool(earlier & self._due) or bucket < likely_kept_from
        return is_in_doubt and not self._has_usage_before(self._due_around(bucket))

    def _due_around(self, moment: datetime) -> Span:
        return next(span for span in self._due if moment in span)
