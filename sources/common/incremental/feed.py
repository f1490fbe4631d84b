"""A feed is one endpoint with one cursor. It is a generator of the events below."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from ..core.errors import BadReply
from ..core.spans import Span, Spans
from ..core.times import SECOND
from ..records.batches import Records
from ..records.tables import Table
from ..transport.http import Api
from .coverage import Coverage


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
class Notice:
    text: str


Event = Records | Covered | Unavailable | Failed | Notice


@dataclass(frozen=True)
class Reading:
    """What a feed is told about the run that it is part of."""

    api: Api
    started: datetime
    bounds: Span
    """No record outside this is wanted: the start date, or a backfill's range."""
    is_backfill: bool
    before: Coverage
    memo: dict[str, Any]
    """JSON for the feed to keep. It is saved with the next `Covered`."""

    @property
    def provider_now(self) -> datetime:
        """The start of the run, or earlier if the provider's clock is behind ours."""
        return min(self.started, self.api.first_reply_time or self.started)


@dataclass(frozen=True)
class Feed:
    table: Table
    read: Callable[[Reading, Spans], Iterable[Event]]
    """Reads the ranges that are due."""
    step: timedelta = SECOND
    """Ranges are widened to whole steps."""
    extra_tables: tuple[Table, ...] = ()
    has_history: bool = True
    """False for snapshots, which can only be taken now."""

    @property
    def tables(self) -> tuple[Table, ...]:
        return (self.table, *self.extra_tables)
