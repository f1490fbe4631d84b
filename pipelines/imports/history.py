"""The imports that a warehouse has had: listing them, and undoing one."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import groupby

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import now
from ...sources.files.amounts import total
from ...sources.files.charges import IMPORTED_ROWS
from ..ledger.inputs.imported import COUNTED_ROWS, count_current
from ..ledger.staleness import changing_imports
from ..state.cursors import refuse_mistyped_dataset
from ..state.imports import IMPORT_LOCK, IMPORTS, import_parts
from ..warehouse import Reader, Session, Warehouse, equal
from ..writer import writing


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
    revenue: dict[str, Decimal]


def list_imports(session: Reader) -> list[ListedImport]:
    refuse_mistyped_dataset(session)
    counts, listing = count_current(session, "import_id"), []
    in_ledger = count_current(session, "import_id", rows=COUNTED_ROWS)
    for import_id, group in groupby(import_parts(session, with_undone=True), lambda p: p.import_id):
        parts, current = list(group), counts[import_id,]
        rows = sum(part.row_count for part in parts)
        state = "current" if current == rows else "partly replaced" if current else "replaced"
        if (counted := in_ledger[import_id,]) < current:
            state = "partly counted" if counted else "not counted"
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
                _by_currency((part.currency, part.cost) for part in parts),
                counted,
                _by_currency((part.currency, part.revenue) for part in parts),
            )
        )
    return listing


def _by_currency(amounts: Iterable[tuple[str | None, Decimal | None]]) -> dict[str, Decimal]:
    known = sorted((code, amount) for code, amount in amounts if code and amount is not None)
    return {code: total(a for _, a in own) for code, own in groupby(known, lambda pair: pair[0])}


def undo_import(warehouse: Warehouse, import_id: int) -> tuple[int, int]:
    """Returns how many rows no longer count, and how many that it had replaced count again."""

    def undo(session: Session) -> None:
        with changing_imports(session, [import_id]):
            session.update(IMPORTS, equal(import_id=import_id), "undone_at", now())

    warehouse.require_existing()
    with writing(warehouse, [IMPORT_LOCK]) as writer:
        with writer.reading() as reader:
            before = {listed.import_id: listed for listed in list_imports(reader)}
        if not (own := before.pop(import_id, None)):
            raise SettingsError(f"There is no import {import_id}. `usagehouse imports` lists them.")
        writer.rebuild(None if own.state == "undone" else undo)
        with writer.saving() as session:
            tidy(session)
            after = count_current(session, "import_id").total()
    return own.current_rows, after - sum(listed.current_rows for listed in before.values())


def tidy(session: Session) -> None:
    """Clears away the rows and marks of imports that were undone, or killed before their commit."""
    if not session.has(IMPORTED_ROWS):
        return
    standing = {None, *(part.import_id for part in import_parts(session))}
    found = session.rows("SELECT DISTINCT import_id, replaced_by FROM $rows", rows=IMPORTED_ROWS)
    for import_id in {row["import_id"] for row in found} - standing:
        session.delete(IMPORTED_ROWS, equal(import_id=import_id))
    for import_id in {row["replaced_by"] for row in found} - standing:
        session.update(IMPORTED_ROWS, equal(replaced_by=import_id), "replaced_by", None)
