"""`ledger_state`: what each provider's part of the ledger was built from, and what is stale."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime

from ...sources.common.core.spans import Span, Spans
from ...sources.common.core.times import END_OF_TIME, EPOCH
from ...sources.registry import PROVIDERS
from ..warehouse import Session
from .tables import LEDGER_STATE

ALL_TIME = Span(EPOCH, END_OF_TIME)


@dataclass
class LedgerState:
    provider: str
    timezone: str | None = None
    reporting_currency: str | None = None
    models: str | None = None
    raw_rows: int = 0
    """As of the last load. Another count means that someone else has changed the raw table."""
    stale_from: datetime | None = None
    stale_until: datetime | None = None

    @property
    def stale(self) -> Span | None:
        return (
            Span(self.stale_from, self.stale_until)
            if self.stale_from and self.stale_until
            else None
        )

    def mark_stale(self, span: Span) -> None:
        if hull := Spans(filter(None, [span, self.stale])).hull:
            self.stale_from, self.stale_until = hull.start, hull.end


def read_states(session: Session) -> dict[str, LedgerState]:
    stored = {row["provider"]: LedgerState(**row) for row in session.all_rows(LEDGER_STATE.name)}
    return {name: stored.get(name) or LedgerState(name) for name in PROVIDERS}


def save_states(session: Session, states: Iterable[LedgerState]) -> None:
    session.upsert(LEDGER_STATE, [asdict(state) for state in states])
