"""Copies a whole warehouse. The ledger is built anew from the copied rows, prices and rates."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.records.tables import arrow_types
from ..models.builder import current_fingerprint
from ..models.imported import LOADED_BY_API
from ..models.inputs import inputs_of
from ..models.refresh import refresh_ledger
from ..models.staleness import read_states, save_states
from ..models.tables import (
    CUSTOMER_MATCHES,
    DAILY_USAGE,
    FX_RATES,
    LEDGER_ERRORS,
    LEDGER_STATE,
    MODEL_NAMES,
    MODELS,
)
from ..pricing.settings import LedgerSettings
from ..sync.account_states import ACCOUNT_CHANGES, ACCOUNT_STATES
from ..sync.bookkeeping import SYNC_CURSORS, api_coverage, refuse_mistyped_dataset, saved_cursors
from ..sync.catalog import prepare, stored_catalog
from ..warehouse import Session, Warehouse
from ..warehouse.bulk import append_batches
from ..warehouse.copy_marker import UNFINISHED_COPY, mark_copy, unfinished_copy_source
from ..warehouse.errors import WarehouseError
from ..warehouse.format import WAREHOUSE_FORMAT
from ..warehouse.loader import create_missing
from .checksums import ROWS, Checksums, checksums, difference

log = logging.getLogger("usagehouse")

_REBUILT = (DAILY_USAGE, CUSTOMER_MATCHES, LEDGER_STATE, LEDGER_ERRORS)

OnProgress = Callable[[str, int, int], None]
"""Called with a table's name, its rows so far, and all of its rows."""


@dataclass(frozen=True)
class CopiedTable:
    table: str
    rows: int
    checksums: int
    difference: str | None


@dataclass(frozen=True)
class CopyResult:
    source: str
    target: str
    tables: list[CopiedTable]
    already_there: bool = False


def copy_warehouse(source: Warehouse, target: Warehouse, on_progress: OnProgress) -> CopyResult:
    if (origin := source.location) == target.location:
        raise SettingsError(
            f"That would copy {origin} onto itself. Pass --to, --to-database or --to-dataset."
        )
    with source.reading() as session:  # before anything is made at the target
        _require_whole(session, source)
    with (
        target.exclusive(["copy"]) as working_folder,
        target.writing(working_folder) as writer,
        source.reading_beside(target) as reader,
        reader.snapshot(SYNC_CURSORS.name),
    ):
        original = _Original(reader)
        if not _is_free(writer, origin, target):
            tables = original.compared_with(writer)
            if not original.is_equal(tables):
                raise _occupied(target, f"other data (in {_occupant(writer)})")
            return CopyResult(origin, target.location, tables, already_there=True)

        create_missing(writer, {UNFINISHED_COPY: pa.schema(UNFINISHED_COPY.columns)})
        mark_copy(writer, origin)
        _fill(writer, original, target.rows_per_load, on_progress)
        tables = original.compared_with(writer)
        if not original.is_equal(tables):
            found = "; ".join(f"{t.table}, {t.difference}" for t in tables if t.difference)
            raise WarehouseError(f"The copy differs from its source, and cannot be used: {found}.")
        mark_copy(writer, None)
    if any(table.difference for table in tables):
        log.warning(
            "The source's ledger was behind, or was built by an earlier version. The copy's is "
            "built from the same rows, and is what the source's next sync would give."
        )
    return CopyResult(origin, target.location, tables)


class _Original:
    def __init__(self, session: Session) -> None:
        self.session = session
        declared = stored_catalog(session).layout()
        stored = session.columns(tuple(table.name for table in declared))
        self._stored = {t: pa.schema(arrow_types(stored.get(t.name, {}))) for t in declared}
        self.layout = {
            table: pa.schema([*own, *(f for f in declared[table] if f.name not in own.names)])
            for table, own in self._stored.items()
        }
        """With the stored columns first, so that they keep their places."""
        self.checksums: Mapping[Table, Checksums] = {
            table: checksums(session, table.name, columns)
            for table, columns in self._stored.items()
            if table not in (LEDGER_STATE, LEDGER_ERRORS)
        }
        self.ledger_states = read_states(session)
        ours = {*(table.name for table in declared), *MODEL_NAMES, UNFINISHED_COPY.name}
        if others := sorted(n for n in session.relation_names - ours if not n.startswith("_dlt")):
            log.warning("These are not Usagehouse's, and are not copied: %s.", ", ".join(others))

    def compared_with(self, other: Session) -> list[CopiedTable]:
        columns, tables = other.columns(tuple(table.name for table in self.checksums)), []
        for table, expected in self.checksums.items():
            shared = [f for f in self._stored[table] if f.name in columns.get(table.name, {})]
            found = checksums(other, table.name, pa.schema(shared))
            unequal = difference(expected, found)
            tables.append(CopiedTable(table.name, found[ROWS], len(expected), unequal))
        return tables

    def is_equal(self, tables: list[CopiedTable]) -> bool:
        inputs = inputs_of(self.session, list(self.ledger_states))
        models = current_fingerprint(self.session, self.ledger_states)
        is_ledger_current = all(
            not (state := self.ledger_states[name]).stale
            and state.models == models
            and state.raw_rows - source.imported_rows
            == sum(self.checksums[table][ROWS] for table in source.api_tables)
            for name, source in inputs.items()
        )
        derived = (*_REBUILT, FX_RATES, LOADED_BY_API, WAREHOUSE_FORMAT)
        excused = () if is_ledger_current else [table.name for table in derived]
        return not any(table.difference and table.table not in excused for table in tables)


def _require_whole(session: Session, source: Warehouse) -> None:
    refuse_mistyped_dataset(session)
    session.require_readable([SYNC_CURSORS.name])
    if SYNC_CURSORS.name not in session.table_names:
        raise SettingsError(f"Nothing has been synced into {source}, so there is nothing to copy.")
    vouched_for = {name for saved in saved_cursors(session).values() for name in saved.tables}
    if gone := sorted(vouched_for - session.table_names - session.unreadable):
        raise SettingsError(f"The table {gone[0]} is gone. Run `usagehouse sync` before copying.")


def _is_free(session: Session, origin: str, target: Warehouse) -> bool:
    """Empty, or left unfinished by this same copy."""
    if (unfinished := unfinished_copy_source(session)) not in (None, origin):
        raise _occupied(target, f"an unfinished copy of {unfinished}")
    return bool(unfinished) or not _occupant(session)


def _occupant(session: Session) -> str | None:
    tables = sorted(name for name in session.table_names if not name.startswith("_dlt"))
    return next(
        (name for name in tables if session.count(name)), min(session.unreadable, default=None)
    )


def _occupied(target: Warehouse, what: str) -> SettingsError:
    return SettingsError(
        f"The target, {target.location}, holds {what}. It was not changed. "
        "Choose another with --to-database or --to-dataset."
    )


def _fill(
    writer: Session, original: _Original, rows_per_load: int, on_progress: OnProgress
) -> None:
    create_missing(writer, original.layout)
    writer.allow_deletes(original.layout)
    for table in {*original.layout, *MODELS}:  # what an earlier attempt left
        if writer.count(table.name):
            writer.delete(table, {})
    append_batches(writer, _batches(original, on_progress), rows_per_load)
    prepare(writer, original.layout)  # indexes are quicker to build now than to keep up
    for table in (ACCOUNT_STATES, ACCOUNT_CHANGES):
        writer.publish(table)
    save_states(writer, [replace(s, models=None) for s in original.ledger_states.values()])
    refresh_ledger(writer, LedgerSettings(keeps_fx_rates=True), api_coverage(writer))


def _batches(original: _Original, on_progress: OnProgress) -> Iterator[tuple[Table, pa.Table]]:
    for table, columns in original.layout.items():
        if table in _REBUILT or not (total := original.checksums[table][ROWS]):
            continue
        on_progress(table.name, done := 0, total)
        whole = replace(table, columns={field.name: field.type for field in columns})
        with original.session.scan(whole) as batches:
            for batch in batches:
                yield table, pa.table(batch)
                on_progress(table.name, done := done + len(batch), total)
