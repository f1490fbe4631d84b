"""`copy`."""

import gc
from typing import TYPE_CHECKING

import click

from .shell import json_option, with_warehouse

if TYPE_CHECKING:
    from ..warehouse import Warehouse

_SECONDS_BETWEEN_LINES = 5


@click.command(short_help="Copy the whole warehouse elsewhere, or back it up.")
@click.option("--to", metavar="NAME", help="The destination to copy to.  [default: the same]")
@click.option("--to-database", metavar="PATH", help="The DuckDB file to copy to.")
@click.option("--to-dataset", metavar="NAME", help="The schema to copy to.  [default: the same]")
@json_option
@with_warehouse
def copy(
    warehouse: "Warehouse",
    to: str | None,
    to_database: str | None,
    to_dataset: str | None,
    as_json: bool,
) -> None:
    """Copy the whole warehouse, and compare the copy with it. The next sync there carries on.

    The source is only read, and the target must be empty. It is safe to repeat if it was cut short.

    \b
    Examples:
      usagehouse copy --destination duckdb --to postgres
      usagehouse copy --to-database backups/2026-03.duckdb
    """
    from ..upkeep.copy import copy_warehouse
    from ..warehouse.backends import copy_target
    from .output import print_json, print_line, print_table
    from .progress import progress

    target = copy_target(warehouse, to, to_database, to_dataset)
    gc.freeze()  # so that the collection after each load does not search all that was imported
    with progress(_SECONDS_BETWEEN_LINES) as update:

        def on_progress(table: str, rows: int, total: int) -> None:
            update(table, rows, rows / total, "read" if rows == total else None)

        result = copy_warehouse(warehouse, target, on_progress)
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
