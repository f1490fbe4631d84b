"""The imports that a warehouse has had: listing them, and undoing one."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import groupby

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import SECOND, Span, now
from ...sources.files.amounts import total
from ...sources.files.charges import IMPORTED_ROWS
from ..models.imported import IMPORT_TABLES, IMPORTS, counting_rows, import_parts, is_beside_apis
from ..models.refresh import refresh_ledger
from ..models.staleness import LedgerState, read_states, save_states
from ..pricing.settings import LedgerSettings
from ..sync.bookkeeping import api_coverage, refuse_mistyped_dataset
from ..sync.committer import Committer
from ..warehouse import Session, Warehouse

LOCK = "imports"


@dataclass(frozen=True)
class ListedImport:
    import_id: int
    state: str
    imported_at: datetime
    files: list[str]
    accounts: list[str]
    period_start: datetime
    period_end: datetime
    rows: int
    current_rows: int
    cost: dict[str, Decimal]
    """As it was imported, by currency."""
    counted_rows: int
    """The current ones, without those for times that an API has loaded."""


def list_imports(session: Session) -> list[ListedImport]:
    refuse_mistyped_dataset(session)
    session.require_readable(table.name for table in IMPORT_TABLES)
    counts, listing = counting_rows(session, by="import_id"), []
    in_ledger = counting_rows(session, "import_id", is_beside_apis(session))
    for import_id, group in groupby(import_parts(session, with_undone=True), lambda p: p.import_id):
        parts, current = list(group), counts[str(import_id)]
        rows = sum(part.row_count for part in parts)
        state = "current" if current == rows else "partly replaced" if current else "replaced"
        if (counted := in_ledger[str(import_id)]) < current:
            state = "partly counted" if counted else "not counted"
        currencies = sorted({p.currency for p in parts if p.currency and p.cost is not None})
        listing.append(
            ListedImport(
                import_id,
                "undone" if parts[0].undone_at else state,
                parts[0].imported_at,
                list(dict.fromkeys(part.file for part in parts)),
                sorted({f"{part.provider}/{part.account}" for part in parts}),
                min(part.period_start for part in parts),
                max(part.period_end for part in parts),
                rows,
                current,
                {code: total(p.cost for p in parts if p.currency == code) for code in currencies},
                counted,
            )
        )
    return listing


def undo_import(warehouse: Warehouse, import_id: int) -> tuple[int, int]:
    """Returns how many rows no longer count, and how many that it had replaced count again."""
    warehouse.require_existing()
    ledger = LedgerSettings(keeps_fx_rates=True)
    with warehouse.exclusive([LOCK]) as folder:
        with warehouse.reading() as session:
            before = {listed.import_id: listed.current_rows for listed in list_imports(session)}
        if import_id not in before:
            raise SettingsError(f"There is no import {import_id}. `usagehouse imports` lists them.")
        with Committer(warehouse, folder, ledger).writing() as session:

            def undo() -> None:
                with changing_imports(session, [import_id]):
                    session.update(IMPORTS, {"import_id": import_id}, "undone_at", now())

            stands = any(part.import_id == import_id for part in import_parts(session))
            refresh_ledger(session, ledger, api_coverage(session), undo if stands else None)
            tidy(session)
            after = counting_rows(session, by="import_id").total()
    return before[import_id], after - (sum(before.values()) - before[import_id])


@contextmanager
def changing_imports(session: Session, import_ids: Collection[int]) -> Iterator[None]:
    """Wraps the commit that makes imports count, or cease to. The days of their rows, and of those
    that they replace, are marked as stale first.
    """
    ids = ", ".join(map(str, import_ids))
    states, before = read_states(session), counting_rows(session, by="provider")
    known, touched = {part.provider for part in import_parts(session, with_undone=True)}, []
    for row in session.rows(
        "SELECT provider, min(ledger_recorded_at) AS since, max(ledger_recorded_at) AS till "
        f"FROM {session.name(IMPORTED_ROWS.name)} "
        f"WHERE import_id IN ({ids}) OR replaced_by IN ({ids}) GROUP BY provider"
    ):
        touched.append(state := states.get(row["provider"], LedgerState(row["provider"])))
        state.mark_stale(Span(row["since"], row["till"] + SECOND))
        if state.provider not in known:  # the views may not read imports yet
            state.models = None
    save_states(session, touched)
    yield
    after = counting_rows(session, by="provider")
    for state in touched:
        state.raw_rows += after[state.provider] - before[state.provider]
    save_states(session, touched)


def tidy(session: Session) -> None:
    """Clears away the rows and marks of imports that were undone, or killed before their commit."""
    if IMPORTED_ROWS.name not in session.table_names:
        return
    standing = {None, *(part.import_id for part in import_parts(session))}
    found = session.rows(
        f"SELECT DISTINCT import_id, replaced_by FROM {session.name(IMPORTED_ROWS.name)}"
    )
    for import_id in {row["import_id"] for row in found} - standing:
        session.delete(IMPORTED_ROWS, {"import_id": import_id})
    for import_id in {row["replaced_by"] for row in found} - standing:
        session.update(IMPORTED_ROWS, {"replaced_by": import_id}, "replaced_by", None)
