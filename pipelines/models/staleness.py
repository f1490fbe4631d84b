"""Which part of the ledger is behind the raw tables, and why."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Literal

from ...sources.common import Table
from ...sources.common.core.times import END_OF_TIME, EPOCH, Span, Spans
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.registry import PROVIDERS
from ..warehouse import Session, Warehouse
from ..warehouse.changes import Change
from ..warehouse.errors import WarehouseBusy, WarehouseError
from .imported import IMPORTS
from .inputs import Input, has_tables, inputs_of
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

    def mark_all_stale(self) -> None:
        self.mark_stale(ALL_TIME)


def read_states(session: Session) -> dict[str, LedgerState]:
    stored = {row["provider"]: LedgerState(**row) for row in session.published(LEDGER_STATE)}
    return {
        name: stored.get(name) or LedgerState(name)
        for name, provider in PROVIDERS.items()
        if name in stored or has_tables(session, provider)
    } | dict(sorted(stored.items()))


def built_with(states: Mapping[str, LedgerState]) -> tuple[str | None, str | None]:
    """The ledger's time zone and reporting currency, once a sync has set them."""
    known = ((s.timezone, s.reporting_currency) for s in states.values() if s.timezone)
    return next(known, (None, None))


def save_states(session: Session, states: Iterable[LedgerState]) -> None:
    if rows := [asdict(state) for state in states]:
        session.upsert(LEDGER_STATE, rows)
        session.publish(LEDGER_STATE)


def mark_outdated(session: Session) -> None:
    """So that the models are defined again, and all of the ledger is built again."""
    save_states(session, [replace(state, models=None) for state in read_states(session).values()])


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
        if not (provider := PROVIDERS.get(name)):
            continue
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
    inputs = inputs_of(session, list(states := read_states(session)))
    for name, state in states.items():
        cause: Cause
        source = inputs.get(name, Input(None))
        tables = {table.name for table in source.api_tables}
        is_hidden = session.unreadable & {*tables, IMPORTED_ROWS.name, IMPORTS.name}
        if state.stale:
            cause = "build_failed" if name in errors else "sync_cut_short"
        elif (
            not is_hidden
            and source.imported_rows + sum(map(session.count, tables)) != state.raw_rows
        ):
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
