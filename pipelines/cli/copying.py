"""`copy`."""

import gc

from ..app import Project
from .opening import with_project
from .output import print_json, print_line, print_table
from .progress import progress

_SECONDS_BETWEEN_LINES = 5


@with_project
def copy(
    project: Project,
    to: str | None,
    to_database: str | None,
    to_dataset: str | None,
    as_json: bool,
) -> None:
    gc.freeze()  # so that the collection after each load does not search all that was imported
    with progress(_SECONDS_BETWEEN_LINES) as update:

        def on_progress(table: str, rows: int, total: int) -> None:
            update(table, rows, rows / total, "read" if rows == total else None)

        result = project.copy(to, to_database, to_dataset, on_progress)
    if as_json:
        print_json({"ok": True, **vars(result)})
        return
    print_table(
        ("Table", "Rows", "Counts and sums", "Against the source"),
        (
            (t.table, f"{t.rows:,}", str(t.checksums), "rebuilt" if t.difference else "equal")
            for t in result.tables
            if t.rows
        ),
        numeric=(1, 2),
    )
    print_line()
    done = "Nothing to do: it is already copied from" if result.already_there else "Copied"
    print_line(f"{done} {result.source} to {result.target}.")
