"""What has been read of one account's feed, and so what to read next.

This replaces `dlt.sources.incremental`, which follows the newest row. That drops a changed row at
the cursor, loses a late one, and stands still on an idle account.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from ..core.errors import SettingsError
from ..core.times import EPOCH, Span, Spans, iso, now, user_time

_SPAN_FIELDS = ("covered", "unsettled", "unavailable", "accepted", "backfill_done")


@dataclass(frozen=True)
class Backfill:
    """A range to read again, whatever has been read before."""

    since: datetime | None = None
    until: datetime | None = None
    skip: Spans = field(default_factory=Spans)
    is_repair: bool = False
    """No one asked for it, so it leaves alone what the user has begun or accepted."""

    @classmethod
    def parse(cls, since: object, until: object, prefix: str = "") -> "Backfill | None":
        if since is None and until is None:
            return None
        start = None if since is None else user_time(since, f"{prefix}since")
        end = None if until is None else user_time(until, f"{prefix}until")
        if start and end and start >= end:
            raise SettingsError(
                f"{prefix}since ({iso(start)}) must be earlier than {prefix}until ({iso(end)}), "
                "which is not itself included."
            )
        if start and start > now():
            raise SettingsError(f"{prefix}since ({iso(start)}) is in the future. Use a past time.")
        return cls(start, end)

    def __str__(self) -> str:
        bounds = {"since": self.since, "until": self.until}
        return " ".join(f"{name} {iso(moment)}" for name, moment in bounds.items() if moment)


@dataclass(frozen=True)
class Coverage:
    origin: datetime | None = None
    """Where the first sync started. The cursor is measured from here."""
    covered: Spans = field(default_factory=Spans)
    unsettled: Spans = field(default_factory=Spans)
    """Covered, but so soon after the fact that rows could still arrive late."""
    unavailable: Spans = field(default_factory=Spans)
    """Older than the provider will answer for."""
    accepted: Spans = field(default_factory=Spans)
    """Incomplete, and given up by the user."""
    backfill: str | None = None
    """The backfill that was begun and not finished; repeating it skips `backfill_done`."""
    backfill_done: Spans = field(default_factory=Spans)
    state: Mapping[str, Any] = field(default_factory=dict)
    """JSON that the feed keeps for itself."""

    @property
    def known(self) -> Spans:
        """What has been read, and what never will be."""
        return self.covered | self.unavailable | self.accepted

    @property
    def cursor(self) -> datetime | None:
        """The time up to which the feed has been read without a gap."""
        for span in self.known:
            if self.origin and self.origin in span:
                return span.end
        return None

    @property
    def gaps(self) -> Spans:
        if not (hull := self.known.hull):
            return Spans()
        return Spans([Span(min(hull.start, self.origin or hull.start), hull.end)]) - self.known

    def due(self, wanted: Span, lookback: timedelta) -> Spans:
        """The parts of `wanted` that a sync must read."""
        due = Spans([wanted]) - self.known
        if covered := self.covered.hull:
            # Coverage is ahead of `wanted` only after the clock has been set back.
            edge = min(covered.end, wanted.end)
            due |= [Span(edge - lookback, edge)]
        return ((due | self.unsettled) - self.accepted) & [wanted]

    def after_reading(self, span: Span, read_at: datetime, lookback: timedelta) -> "Coverage":
        """Rows after `read_at` did not exist yet, whatever range was asked for."""
        read = Spans([Span(span.start, min(span.end, read_at))])
        too_recent = Span(read_at - lookback, span.end)
        return replace(
            self,
            covered=self.covered | read,
            unsettled=(self.unsettled - read) | (Spans([span]) & [too_recent]),
            unavailable=self.unavailable - read,
        )

    def after_refusal(self, span: Span) -> "Coverage":
        return replace(
            self,
            unavailable=(self.unavailable | [span]) - self.covered,
            unsettled=self.unsettled - [span],
        )

    def merged_with(self, other: "Coverage") -> "Coverage":
        """For a feed whose rows under two names have been put together."""
        covered = self.covered | other.covered
        return replace(
            max(self, other, key=lambda c: c.covered.hull.end if c.covered.hull else EPOCH),
            origin=min(filter(None, [self.origin, other.origin]), default=None),
            covered=covered,
            unsettled=self.unsettled | other.unsettled,
            unavailable=(self.unavailable | other.unavailable) - covered,
            accepted=self.accepted | other.accepted,
        )

    def to_rebuild(self) -> "Coverage":
        """For a feed whose rows are gone: all that was ever read is due again."""
        hull = self.covered.hull
        starts = filter(None, [self.origin, hull.start if hull else None])
        return Coverage(origin=min(starts, default=None))

    def to_json(self) -> dict[str, Any]:
        return {
            "origin": iso(self.origin) if self.origin else None,
            "backfill": self.backfill,
            "memo": dict(self.state),
            **{name: getattr(self, name).to_json() for name in _SPAN_FIELDS},
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Coverage":
        return cls(
            origin=datetime.fromisoformat(saved["origin"]) if saved.get("origin") else None,
            backfill=saved.get("backfill"),
            state=saved.get("memo", {}),
            **{name: Spans.from_json(saved.get(name, ())) for name in _SPAN_FIELDS},
        )
