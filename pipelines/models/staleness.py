"""Which part of the ledger is behind the raw tables, and why."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Literal

from ...sources.common import Provider, Table
from ...sources.common.core.times import END_OF_TIME, EPOCH, Span, Spans
from ...sources.registry import PROVIDERS
from ..warehouse import Session, Warehouse
from ..warehouse.changes import Change
from ..warehouse.errors import WarehouseBusy, WarehouseError
from .tables import LEDGER_ERRORS, LEDGER_STATE

Cause = Literal[
    "sync_running",
    "build_failed",
    "sync_cut_short",
    "raw_table_changed",
    "change_cut_short",
    "counted_twice",
]

_REASONS: Mapping[Cause, str] = {
    "sync_running": "a sync is under way. Try again when it has ended.",
    "build_failed": "its build failed. {error}",
    "sync_cut_short": "a sync was cut short before it built the ledger. Run `usagehouse sync`.",
    "raw_table_changed": "something else has changed the raw table. Run `usagehouse sync`.",
}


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
    stored = {row["provider"]: LedgerState(**row) for row in session.published(LEDGER_STATE)}
    return {
        name: stored.get(name) or LedgerState(name)
        for name, provider in PROVIDERS.items()
        if name in stored or has_tables(session, provider)
    }


def has_tables(session: Session, provider: Provider) -> bool:
    """Or must have them: those that are not opt-in are in every warehouse."""
    own = {table.name for feed in provider.feeds for table in feed.tables}
    return not provider.is_opt_in or own <= session.table_names | session.unreadable


def built_with(states: Mapping[str, LedgerState]) -> tuple[str | None, str | None]:
    """The ledger's time zone and reporting currency, once a sync has set them."""
    known = ((s.timezone, s.reporting_currency) for s in states.values() if s.timezone)
    return next(known, (None, None))


def save_states(session: Session, states: Iterable[LedgerState]) -> None:
    if rows := [asdict(state) for state in states]:
        session.upsert(LEDGER_STATE, rows)
        session.publish(LEDGER_STATE)


@dataclass(frozen=True)
class LedgerLag:
    """Why some providers' totals are not the true ones."""

    providers: list[str]
    cause: Cause
    message: str


@contextmanager
def tracking_staleness(session: Session, changes: Mapping[Table, Change]) -> Iterator[None]:
    """Wraps a load. The note is saved first, so that a crash cannot hide what it changed."""
    touched = []
    for name, state in read_states(session).items() if changes else ():
        provider = PROVIDERS[name]
        own = [changes[table] for table in provider.usage_tables if table in changes]
        spans = [change.span for change in own if change.span]
        spans += [ALL_TIME for feed in provider.feeds if feed.names in changes]
        for span in spans:
            state.mark_stale(span)
        if spans:
            touched.append((state, sum(change.rows_added.total() for change in own)))
    save_states(session, [state for state, _ in touched])
    yield
    for state, added in touched:
        state.raw_rows += added
    save_states(session, [state for state, added in touched if added])


def ledger_lag(session: Session, warehouse: Warehouse) -> list[LedgerLag]:
    """Empty if the ledger's totals are those of the raw tables."""
    errors = {row["provider"]: row["error"] for row in session.published(LEDGER_ERRORS)}
    behind: dict[tuple[Cause, str | None], list[str]] = {}
    for name, state in read_states(session).items():
        cause: Cause
        tables = {table.name for table in PROVIDERS[name].usage_tables}
        if state.stale:
            cause = "build_failed" if name in errors else "sync_cut_short"
        elif not tables & session.unreadable and sum(map(session.count, tables)) != state.raw_rows:
            cause = "raw_table_changed"
        else:
            continue
        if cause != "build_failed" and warehouse.is_being_synced(session):
            cause = "sync_running"
        behind.setdefault((cause, errors.get(name)), []).append(name)
    return [
        LedgerLag(
            names,
            cause,
            f"The ledger is behind the raw tables for {', '.join(names)}, so its totals are "
            f"incomplete: {_REASONS[cause].format(error=error)}",
        )
        for (cause, error), names in behind.items()
    ]


def raise_if_behind(lag: Sequence[LedgerLag]) -> None:
    if lag:
        only_needs_time = all(part.cause == "sync_running" for part in lag)
        error = WarehouseBusy if only_needs_time else WarehouseError
        raise error("\n".join(part.message for part in lag))
