"""Carries plans out. Their rows are loaded unseen, and count from the commit that lists them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, replace

import pyarrow as pa

from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.files.charges import IMPORTED_ROWS
from ..ledger.inputs.imported import count_current
from ..ledger.staleness import changing_imports
from ..state.accounts import AccountChange, account_changes
from ..state.forgotten import Forgotten
from ..state.imports import IMPORT_TABLES, IMPORTS, ImportPart, import_parts
from ..warehouse import Reader, Session, Sql, Warehouse, all_of, any_of, equal
from ..warehouse.bulk import append_files
from ..warehouse.dlt_schema import layout_of
from ..warehouse.errors import WarehouseBusy, WarehouseError
from ..writer import Writer
from .history import tidy
from .outcome import Import
from .staging import OnProgress, StagedFile

MOST_RAW_COLUMNS = 1_000


@dataclass(frozen=True)
class Imported:
    """What the warehouse holds before any file is read."""

    parts: Sequence[ImportPart] = ()
    """With those that were undone."""
    changes: Sequence[AccountChange] = ()
    forgotten: Forgotten = field(default_factory=Forgotten)

    @classmethod
    def of(cls, warehouse: Warehouse) -> "Imported":
        with warehouse.reading() if warehouse.exists else nullcontext() as session:
            if not session:
                return cls()
            (forgotten := Forgotten.stored(session)).require_finished()
            return cls(import_parts(session, with_undone=True), account_changes(session), forgotten)

    @property
    def next_id(self) -> int:
        return max((part.import_id for part in self.parts), default=0) + 1

    def with_parts(self, changed: Sequence[ImportPart]) -> "Imported":
        by_key = {(part.import_id, part.part): part for part in (*self.parts, *changed)}
        return replace(self, parts=list(by_key.values()))

    @contextmanager
    def planning(self, warehouse: Warehouse) -> Iterator[Reader]:
        with warehouse.reading() if warehouse.exists else warehouse.writing() as session:
            # Where the lock covers only this machine.
            if Imported(import_parts(session, with_undone=True)).next_id != self.next_id:
                raise WarehouseBusy("Another import has just finished. Nothing is lost: try again.")
            yield session


def stored_columns(session: Reader) -> set[str]:
    stored = session.columns((IMPORTED_ROWS.name,)).get(IMPORTED_ROWS.name, {})
    return {*IMPORTED_ROWS.all_columns, *stored}


def with_columns_of(files: Sequence[StagedFile], columns: set[str]) -> set[str]:
    if len(columns := columns.union(*(file.columns for file in files))) > MOST_RAW_COLUMNS:
        raise SettingsError(
            f"With {files[0].name}, {IMPORTED_ROWS.name} would be past the limit of "
            f"{MOST_RAW_COLUMNS:,} columns. Leave out some that you do not need."
        )
    return columns


def load_imports(
    imports: Sequence[Import],
    writer: Writer,
    on_progress: OnProgress,
    before_commit: Callable[[Session], None] | None = None,
) -> None:
    """In one load."""

    def commit(session: Session) -> None:
        with changing_imports(session, [each.id for each in imports]):
            session.upsert(IMPORTS, [asdict(part) for each in imports for part in each.parts])

    if imports or before_commit:
        own = {
            n: kind for i in imports for file in i.plan.files for n, kind in file.columns.items()
        }
        # In a session of its own, because DuckDB's memory limit follows the widest table.
        writer.add_tables(
            {**layout_of(IMPORT_TABLES), IMPORTED_ROWS: pa.schema(IMPORTED_ROWS.all_columns | own)}
        )
    with writer.changing(commit if imports else None) as session:
        tidy(session)
        if imports:
            _load(session, imports, writer.warehouse, on_progress)
            _mark_replaced(session, imports)
        if before_commit:
            before_commit(session)
    if replacing := [each for each in imports if each.plan.cuts]:
        with writer.reading() as reader:
            for each in replacing:
                each.add_up_result(reader)


def _load(
    session: Session, imports: Sequence[Import], warehouse: Warehouse, on_progress: OnProgress
) -> None:
    done = 0

    def on_rows(count: int) -> None:
        nonlocal done
        if warehouse.stop.is_set():
            raise Stopped
        on_progress(IMPORTED_ROWS.name, done := done + count)

    files = [path for each in imports for file in each.plan.files for path in file.spooled]
    with (loader := warehouse.loader(session)).of_wide_text():
        append_files(loader, IMPORTED_ROWS, files, on_rows)
    # The tie-out starts from the raw table, so it would not miss rows that never arrived.
    expected = sum(part.row_count for each in imports for part in each.parts)
    found = session.count(IMPORTED_ROWS, Sql("import_id >= $first", first=imports[0].id))
    if found != expected:
        raise WarehouseError(
            f"Nothing was imported: the files have {expected:,} rows, and {found:,} arrived "
            f"in {IMPORTED_ROWS.name}."
        )


def _mark_replaced(session: Session, imports: Sequence[Import]) -> None:
    _drop_earlier_versions(session, imports)
    marks: dict[int, list[Sql]] = {}
    for each in imports:
        for cut in each.plan.cuts:
            marks.setdefault(each.id, []).append(cut.condition)
        for cut, newer in each.plan.outranked:
            marks.setdefault(newer.import_id, []).append(cut.condition)
    for import_id, conditions in marks.items():
        where = all_of(Sql("replaced_by IS NULL"), any_of(*conditions))
        session.update(IMPORTED_ROWS, where, "replaced_by", import_id)


def _drop_earlier_versions(session: Session, imports: Sequence[Import]) -> None:
    """What the replaced rows had replaced would come back beside ours, if they were undone."""
    if not (cuts := [cut for each in imports for cut in each.plan.cuts]):
        return
    going = count_current(session, "import_id", where=any_of(*(cut.condition for cut in cuts)))
    current = count_current(session, "import_id")
    conditions = [equal(replaced_by=id_) for (id_,), rows in going.items() if rows == current[id_,]]
    conditions += (cut.condition_for_replaced for cut in cuts)
    session.delete(IMPORTED_ROWS, any_of(*conditions))
