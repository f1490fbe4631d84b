"""Which part of the ledger is behind the raw tables, and why."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from ...sources.common.records.tables import Table
from ...sources.registry import PROVIDERS
from ..warehouse import Session, Warehouse
from ..warehouse.changes import Change
from ..warehouse.errors import WarehouseBusy, WarehouseError
from .state import read_states, save_states
from .tables import LEDGER_ERRORS

Cause = Literal["sync_running", "build_failed", "sync_cut_short", "raw_table_changed"]

_REASONS: Mapping[Cause, str] = {
    "sync_running": "a sync is under way. Try again when it has ended.",
    "build_failed": "its build failed. {error}",
    "sync_cut_short": "a sync was cut short before it built the ledger. Run `usagehouse sync`.",
    "raw_table_changed": "something else has changed the raw table. Run `usagehouse sync`.",
}


@dataclass(frozen=True)
class Backlog:
    """Raw rows that the ledger does not show as they are."""

    providers: list[str]
    cause: Cause
    message: str


@contextmanager
def tracking_staleness(session: Session, changes: Mapping[Table, Change]) -> Iterator[None]:
    """Wraps a load. The note is saved first, so that a crash cannot hide what it changed."""
    touched = []
    for name, state in read_states(session).items() if changes else ():
        if (change := changes.get(PROVIDERS[name].table)) and (span := change.span):
            state.mark_stale(span)
            touched.append((state, change.rows_added.total()))
    save_states(session, [state for state, _ in touched])
    yield
    for state, added in touched:
        state.raw_rows += added
    save_states(session, [state for state, added in touched if added])


def ledger_backlog(session: Session, warehouse: Warehouse) -> list[Backlog]:
    """Empty if the ledger's totals are those of the raw tables."""
    errors = {row["provider"]: row["error"] for row in session.all_rows(LEDGER_ERRORS.name)}
    behind: dict[tuple[Cause, str | None], list[str]] = {}
    for name, state in read_states(session).items():
        cause: Cause
        if state.stale:
            cause = "build_failed" if name in errors else "sync_cut_short"
        elif session.count(PROVIDERS[name].table.name) != state.raw_rows:
            cause = "raw_table_changed"
        else:
            continue
        if cause != "build_failed" and warehouse.is_being_synced(session):
            cause = "sync_running"
        behind.setdefault((cause, errors.get(name)), []).append(name)
    return [
        Backlog(
            names,
            cause,
            f"The ledger is behind the raw tables for {', '.join(names)}, so its totals are "
            f"incomplete: {_REASONS[cause].format(error=error)}",
        )
        for (cause, error), names in behind.items()
    ]


def raise_if_behind(backlog: Sequence[Backlog]) -> None:
    if backlog:
        only_needs_time = all(part.cause == "sync_running" for part in backlog)
        error = WarehouseBusy if only_needs_time else WarehouseError
        raise error("\n".join(part.message for part in backlog))
