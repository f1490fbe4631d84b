"""`import`: the files that the user names, as the parts of one delivery."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ...sources.common.core.errors import SettingsError
from ...sources.files.layouts import BillOptions
from ...sources.files.locations import File, named_files
from ...sources.files.names import is_manifest
from ...sources.files.sheet import EmptyFile
from ..ledger.settings import LedgerSettings
from ..results import ImportResult
from ..state.imports import IMPORT_LOCK
from ..warehouse import Warehouse
from ..writer import writing
from .loading import Imported, load_imports, stored_columns, with_columns_of
from .outcome import Import, compare_with_apis, warn_of_currencies
from .plan import Overlap, Plan, make_plan, without_copies
from .renames import renames_for
from .staging import OnProgress, Stage, StagedFile, staging
from .versions import refuse_repeated_days

log = logging.getLogger("usagehouse")


def import_files(
    addresses: Sequence[str | Path],
    options: BillOptions,
    overlap: Overlap | None,
    warehouse: Warehouse,
    ledger: LedgerSettings,
    on_progress: OnProgress = lambda what, rows: None,
    *,
    dry_run: bool = False,
) -> ImportResult:
    sources = named_files(addresses)
    if manifest := next((file for file in sources if is_manifest(file.name)), None):
        raise SettingsError(
            f"{manifest} is a manifest. Name only the files that it lists, or have `sync` watch "
            "its folder."
        )
    with nullcontext() if dry_run else writing(warehouse, [IMPORT_LOCK], ledger) as writer:
        imported = Imported.of(warehouse)
        folder = writer.folder if writer else None
        with staging(folder, warehouse.stop, on_progress, imported.forgotten) as stage:
            files = _staged(stage, sources, options, imported)
        if overlap != "add":
            advice = (
                "Import the older and then the newer with --replace, or pass --add if both count"
            )
            refuse_repeated_days(files, advice)
        if files and (writer or warehouse.exists):
            with imported.planning(warehouse) as session:
                work = Import(imported.next_id, make_plan(session, imported.parts, files, overlap))
                with_columns_of(work.plan.files, stored_columns(session))
                work.add_up_replaced(session)
                compare_with_apis(session, [work])
        else:
            work = Import(imported.next_id, Plan(files))
        warn_of_currencies([work], ledger)
        if not writer:
            return work.result("dry_run")
        load_imports([work] if work.parts else [], writer, on_progress)
    result = work.result("imported")
    result.file_errors = list(writer.mistakes.values())
    return result


def _staged(
    stage: Stage, sources: Sequence[File], options: BillOptions, imported: Imported
) -> list[StagedFile]:
    """Files without rows, and copies, are left out."""
    renames = {} if options.account else renames_for(imported.changes, imported.parts, None)
    files = []
    for number, source in enumerate(sources, 1):
        try:
            file = stage.read(source, (imported.next_id, number), options, renames)
        except EmptyFile:
            if len(sources) == 1:
                raise
            log.warning("%s is empty, and is left out.", source)
            continue
        if file.parts:
            files.append(file)
        else:
            log.warning("%s has a header and no charges.", source)
    for source in sources:  # or the parts might be of two versions
        source.require_unchanged()
    files, copies = without_copies(files)
    for copy, original in copies.items():
        log.warning("%s holds the same data as %s, and is left out.", copy.name, original.name)
    return files
