"""Every reason for which the ledger's totals must not be presented as true."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ..state.accounts import AccountId, account_changes, account_states, doubled_message
from ..state.builds import build_errors, read_states
from ..warehouse import Reader, Warehouse
from ..warehouse.errors import WarehouseBusy, WarehouseError
from .inputs import inputs_of
from .inputs.base import raw_rows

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


@dataclass(frozen=True)
class LedgerLag:
    """Why some providers' totals are not the true ones."""

    providers: list[str]
    cause: Cause
    message: str


def ledger_problems(session: Reader, warehouse: Warehouse) -> list[LedgerLag]:
    found = _lag(session, warehouse)
    for change in account_changes(session):
        if not change.finished_at and not warehouse.is_being_synced(session):
            found = [lag for lag in found if lag.providers != [change.provider]]
            message = f"The totals of {change.provider} may be wrong: {change.unfinished_message}"
            found.append(LedgerLag([change.provider], "change_cut_short", message))
    for account, state in account_states(session).items():
        if state.doubled_at and state.same_as:
            message = doubled_message(account, AccountId(account.provider, state.same_as))
            found.append(LedgerLag([account.provider], "counted_twice", message))
    return found


def _lag(session: Reader, warehouse: Warehouse) -> list[LedgerLag]:
    """Empty if the ledger's totals are those of the raw tables."""
    errors, behind = build_errors(session), dict[tuple[Cause, str | None], list[str]]()
    inputs = inputs_of(session, states := read_states(session))
    for name, state in states.items():
        cause: Cause
        if state.stale or state.unsplit:
            cause = "build_failed" if name in errors else "sync_cut_short"
        elif raw_rows(inputs.get(name, ())) not in (None, state.raw_rows):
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
