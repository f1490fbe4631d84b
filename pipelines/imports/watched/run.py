"""Imports what the watched sources have delivered, in one load."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from ....sources.common.core.errors import SettingsError
from ....sources.common.core.secrets import redact
from ...ledger.settings import LedgerSettings
from ...results import SyncResult
from ...state.imports import IMPORT_LOCK, IMPORTS, WATCHED_FILES, ImportPart, import_parts
from ...state.sources import WATCHED_SOURCES, SourceState, save_source_states, source_states
from ...warehouse import Session, Warehouse
from ...warehouse.dlt_schema import layout_of
from ...writer import writing
from ..loading import Imported, load_imports, stored_columns
from ..outcome import Import, compare_with_apis, warn_of_currencies
from ..staging import staging
from ..versions import stored_versions
from .findings import Findings
from .former_names import renamed_parts
from .freshness import freshness
from .notes import Note, Notes, import_seals
from .planning import Planner
from .reading import read_source
from .settings import WatchedSource
from .stager import Stager


def import_watched(
    sources: Sequence[WatchedSource],
    warehouse: Warehouse,
    ledger: LedgerSettings,
    result: SyncResult,
) -> None:
    """Adds to `result`. A bad delivery, or a bad source, holds back no other."""
    with writing(warehouse, [IMPORT_LOCK], ledger) as writer:
        imported = Imported.of(warehouse)
        with warehouse.reading() as session:
            notes = [Note(**row) for row in session.all_rows(WATCHED_FILES)]
            known = set(source_states(session))
        renamed = renamed_parts(sources, imported.parts, notes)
        imported = imported.with_parts(renamed)
        seals = import_seals(imported.parts)
        found = [Findings(source, Notes(source, notes, seals)) for source in sources]
        with staging(writer.folder, warehouse.stop, _no_progress, imported.forgotten) as stage:
            for findings in found:
                next_id = imported.next_id + sum(len(other.candidates) for other in found)
                try:
                    read_source(Stager(findings, stage, imported, next_id))
                except (SettingsError, OSError) as error:
                    findings.errors.append(str(error))

        imports, restamped = [], {}
        if candidates := [candidate for findings in found for candidate in findings.candidates]:
            with imported.planning(warehouse) as session:
                files = [file for candidate in candidates for file in candidate.version.files]
                places = {place for candidate in candidates for place in candidate.places}
                stored = stored_versions(session, imported.parts, files, places)
                planner = Planner(
                    stored, imported.parts, stored_columns(session), [s.name for s in sources]
                )
                plans, restamped = planner.plans(candidates), planner.restamped
                imports = [Import(id_, plan) for id_, plan in enumerate(plans, imported.next_id)]
                for each in imports:
                    each.add_up_replaced(session)
                compare_with_apis(session, imports)
            warn_of_currencies(imports, ledger)

        seals |= import_seals(part for each in imports for part in each.parts)
        changed = {note for findings in found for note in findings.new_notes(seals)}
        changed -= set(notes)

        def remember(session: Session) -> None:
            parts = [
                replace(part, delivery=str(origin)) if origin else part
                for part in imported.parts
                if (origin := restamped.get((part.import_id, part.import_file))) or part in renamed
            ]
            session.upsert(IMPORTS, list(map(asdict, parts)))
            session.upsert(WATCHED_FILES, list(map(asdict, changed)))

        if imports or changed or renamed:
            load_imports(imports, writer, _no_progress, remember)
            with warehouse.reading() as session:
                imported = Imported(import_parts(session))
        states = _states(found, imported.parts)
        if not states <= known:
            if not known:
                writer.add_tables(layout_of([WATCHED_SOURCES]))
            with writer.saving() as session:
                save_source_states(session, states - known)
    result.imports += (each.result("imported") for each in imports)
    for findings in found:
        result.file_errors += findings.errors
        result.passed_over += findings.passed_over


def _states(found: Sequence[Findings], parts: Sequence[ImportPart]) -> set[SourceState]:
    fresh = freshness([findings.source for findings in found], parts)
    return {
        SourceState(own.name, redact(" ".join(findings.errors)) or None, own.reach, own.stale_at)
        for findings, own in zip(found, fresh, strict=True)
    }


def _no_progress(what: str, rows: int) -> None:
    pass
