"""What `ledger_status` needs to know of the settings, and of each watched source's last sync."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace
from datetime import datetime

from ...sources.common import INTEGER, TEXT, Table
from ...sources.common.core.times import now
from ..warehouse import Reader, Session
from .columns import columns_of

STATUS_SETTINGS = Table(
    "status_settings",
    {"definition": TEXT, "stale_after_seconds": INTEGER},
    key=("definition",),
    per_account=False,
)


@dataclass(frozen=True)
class SourceState:
    source: str
    error: str | None
    read_until: datetime | None
    stale_at: datetime | None
    retired_at: datetime | None = None


WATCHED_SOURCES = Table(
    "watched_sources", columns_of(SourceState), key=("source",), per_account=False
)
"""It exists from the first sync of a watched source on."""


def source_states(session: Reader) -> list[SourceState]:
    rows = session.all_rows(WATCHED_SOURCES) if session.may_read(WATCHED_SOURCES) else []
    return [SourceState(**row) for row in rows]


def save_source_states(session: Session, states: Iterable[SourceState]) -> None:
    session.upsert(WATCHED_SOURCES, list(map(asdict, states)))


def retire_other_sources(session: Session, watched: Collection[str]) -> None:
    gone = (s for s in source_states(session) if s.source not in watched and not s.retired_at)
    save_source_states(session, [replace(state, retired_at=now()) for state in gone])
