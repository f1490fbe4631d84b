"""`import`, and `imports` with its subcommands."""

import gc
import sys
from typing import Any

from ...sources.common import Span
from ...sources.common.core.errors import SettingsError
from ...sources.files.layouts import BillOptions
from ..app import Project
from ..imports.bills import days_of
from ..imports.history import ListedImport
from ..imports.plan import overlap_of
from ..reporting.formatting import money
from .import_view import print_import
from .opening import with_project
from .output import print_json, print_line, print_table
from .progress import progress
from .shell import WRONG_CALL
from .streams import note
from .text import counted, minute, some

_SECONDS_BETWEEN_LINES = 5


@with_project
def import_(
    project: Project,
    files: tuple[str, ...],
    pairs: tuple[str, ...],
    replace: bool,
    add: bool,
    dry_run: bool,
    as_json: bool,
    **options: Any,
) -> None:
    bill, overlap = BillOptions(**options, map=_map(pairs)), overlap_of(replace=replace, add=add)
    gc.freeze()  # so that the collection after each load does not search all that was imported
    with progress(_SECONDS_BETWEEN_LINES) as update:

        def on_progress(what: str, rows: int) -> None:
            update(what, rows, None, None)

        result = project.import_files(files, bill, overlap, on_progress, dry_run=dry_run)
    if as_json:
        print_json({"ok": not result.file_errors, **vars(result)})
    else:
        print_import(result)
    for error in result.file_errors:
        note(f"Error: {error}")
    sys.exit(WRONG_CALL if result.file_errors else 0)


@with_project
def list_(project: Project, as_json: bool) -> None:
    listing = project.imports()
    if as_json:
        print_json({"imports": listing})
    elif not listing:
        print_line("Nothing has been imported.")
    else:
        print_table(
            ("Import", "State", "When (UTC)", "Accounts", "Period", "Rows", "Cost", "Files"),
            (
                (
                    *(str(i.import_id), i.state, minute(i.imported_at), some(i.accounts)),
                    *(days_of(Span(i.period_start, i.period_end)), f"{i.rows:,}"),
                    *(_amounts(i), some(i.files)),
                )
                for i in listing
            ),
            numeric=(0, 5, 6),
        )


@with_project
def undo(project: Project, number: int, as_json: bool) -> None:
    removed, restored = project.undo_import(number)
    if as_json:
        counts = {"rows_removed": removed, "rows_restored": restored}
        print_json({"ok": True, "import_id": number, **counts})
    else:
        back = f", and restored {counted(restored, 'row')} that it had replaced" * bool(restored)
        print_line(f"Import {number} is undone. That removed {counted(removed, 'row')}{back}.")


def _amounts(listed: ListedImport) -> str:
    costs = (money(cost, code) for code, cost in listed.cost.items())
    earned = (f"revenue of {money(amount, code)}" for code, amount in listed.revenue.items())
    return ", ".join([*costs, *earned])


def _map(pairs: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for column, is_pair, header in (pair.partition("=") for pair in pairs):
        if not is_pair:
            raise SettingsError(f"--map is '{column}'. Write it like cost=Amount.")
        if found.setdefault(column.strip().lower(), header) != header:
            raise SettingsError(f"--map gives two headers for {column}.")
    return found
