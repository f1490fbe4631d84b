"""Copies a whole warehouse. The ledger is built anew from the copied rows, prices and rates."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.records.tables import arrow_types
from ..ledger.building.queries import Queries
from ..ledger.customer_tables import CUSTOMER_TABLES
from ..ledger.exchange_rates import FX_RATES
from ..ledger.inputs.base import raw_rows
from ..ledger.inputs.contracted import CONTRACT_CHARGES
from ..ledger.inputs.uninstalled import require_installed
from ..ledger.models import MODELS
from ..ledger.rules.customers import CUSTOMER_MATCHES
from ..ledger.rules.invoices import INVOICE_CHECKS
from ..ledger.rules.rates import TIERED_COSTS
from ..ledger.status_view import LEDGER_STATUS
from ..state.builds import LEDGER_ERRORS, LEDGER_STATE, read_states, save_states
from ..state.closes import OPEN_ADJUSTMENTS
from ..state.cursors import SYNC_CURSORS, dropped_tables, refuse_mistyped_dataset
from ..state.imports import LOADED_BY_API
from ..state.sources import STATUS_SETTINGS
from ..warehouse import Reader, Warehouse
from ..warehouse.bulk import append_batches
from ..warehouse.claim import WRITER_CLAIM
from ..warehouse.copy_marker import UNFINISHED_COPY, mark_copy, unfinished_copy_source
from ..warehouse.dlt_schema import layout_of
from ..warehouse.errors import WarehouseError
from ..warehouse.format import WAREHOUSE_FORMAT
from ..warehouse.loader import Loader, create_missing
from ..warehouse.statement import EVERY_ROW, table_named
from ..writer import stored_catalog, writing
from .checksums import ROWS, Checksums, checksums, difference

log = logging.getLogger("usagehouse")

_REBUILT = (
    *(model.table for model in MODELS),
    *(CUSTOMER_MATCHES, *CUSTOMER_TABLES, LEDGER_STATE, LEDGER_ERRORS),
    *(TIERED_COSTS, OPEN_ADJUSTMENTS, INVOICE_CHECKS),
)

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
        writing(target, ["copy"]) as writer,
        source.reading_beside(target) as reader,
        reader.snapshot(SYNC_CURSORS),
    ):
        original = _Original(reader)
        # It is migrated once it has the rows, since indexes are quicker to build than to keep up.
        with writer.as_found() as session:
            if not _is_free(session, origin, target):
                tables = original.compared_with(session)
                if not original.is_equal(tables):
                    raise _occupied(target, f"other data (in {_occupant(session)})")
                return CopyResult(origin, target.location, tables, already_there=True)
            create_missing(session, layout_of([UNFINISHED_COPY]))
            mark_copy(session, origin)
            _fill(target.loader(session), original, on_progress)
        writer.rebuild()
        with writer.as_found() as session:
            tables = original.compared_with(session)
            if not original.is_equal(tables):
                found = "; ".join(f"{t.table}, {t.difference}" for t in tables if t.difference)
                raise WarehouseError(
                    f"The copy differs from its source, and cannot be used: {found}."
                )
            mark_copy(session, None)
    if any(table.difference for table in tables):
        log.warning(
            "The source's ledger was behind, or was built by an earlier version. The copy's is "
            "built from the same rows, and is what the source's next sync would give."
        )
    return CopyResult(origin, target.location, tables)


class _Original:
    def __init__(self, session: Reader) -> None:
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
            table: checksums(session, table, columns)
            for table, columns in self._stored.items()
            if table not in (LEDGER_STATE, LEDGER_ERRORS, INVOICE_CHECKS)
        }
        self.ledger_states = read_states(session)
        ours = {
            *(table.name for table in declared),
            *(model.name for model in MODELS),
            *(table.name for table in (UNFINISHED_COPY, WRITER_CLAIM, LEDGER_STATUS)),
        }
        if others := sorted(n for n in session.relation_names - ours if not n.startswith("_dlt")):
            log.warning("These are not Usagehouse's, and are not copied: %s.", ", ".join(others))

    def compared_with(self, other: Reader) -> list[CopiedTable]:
        columns, tables = other.columns(tuple(table.name for table in self.checksums)), []
        for table, expected in self.checksums.items():
            shared = [f for f in self._stored[table] if f.name in columns.get(table.name, {})]
            found = checksums(other, table, pa.schema(shared))
            unequal = difference(expected, found)
            tables.append(CopiedTable(table.name, found[ROWS], len(expected), unequal))
        return tables

    def is_equal(self, tables: list[CopiedTable]) -> bool:
        queries = Queries.as_built(self.session, self.ledger_states)
        is_ledger_current = all(
            not (state := self.ledger_states[name]).stale
            and (state.models, state.raw_rows) == (queries.fingerprint(name), raw_rows(own))
            for name, own in queries.inputs.items()
        )
        derived = (
            *_REBUILT,
            FX_RATES,
            LOADED_BY_API,
            CONTRACT_CHARGES,
            WAREHOUSE_FORMAT,
            STATUS_SETTINGS,
        )
        excused = () if is_ledger_current else [table.name for table in derived]
        return not any(table.difference and table.table not in excused for table in tables)


def _require_whole(session: Reader, source: Warehouse) -> None:
    refuse_mistyped_dataset(session)
    if not session.has(SYNC_CURSORS):
        raise SettingsError(f"Nothing has been synced into {source}, so there is nothing to copy.")
    if gone := dropped_tables(session):
        raise SettingsError(f"The table {gone[0]} is gone. Run `usagehouse sync` before copying.")
    require_installed(session)


def _is_free(session: Reader, origin: str, target: Warehouse) -> bool:
    """Empty, or left unfinished by this same copy."""
    if (unfinished := unfinished_copy_source(session)) not in (None, origin):
        raise _occupied(target, f"an unfinished copy of {unfinished}")
    return bool(unfinished) or not _occupant(session)


def _occupant(session: Reader) -> str | None:
    names = sorted(session.table_names - {WRITER_CLAIM.name})
    tables = (table_named(name) for name in names if not name.startswith("_dlt"))
    return next((t.name for t in tables if not session.may_read(t) or session.has_rows(t)), None)


def _occupied(target: Warehouse, what: str) -> SettingsError:
    return SettingsError(
        f"The target, {target.location}, holds {what}. It was not changed. "
        "Choose another with --to-database or --to-dataset."
    )


def _fill(loader: Loader, original: _Original, on_progress: OnProgress) -> None:
    create_missing(session := loader.session, original.layout)
    for table in {*original.layout, *(model.table for model in MODELS)}:
        if table.name in session.table_names and session.has_rows(table):  # an earlier attempt's
            session.delete(table, EVERY_ROW)
    append_batches(loader, _batches(original, on_progress))
    save_states(session, [replace(s, models=None) for s in original.ledger_states.values()])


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
