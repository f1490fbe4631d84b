"""`import`, and `imports` with its subcommands."""

import gc
import sys
from typing import TYPE_CHECKING, Any

import click

from .shell import WRONG_CALL, json_option, listing_group, with_warehouse
from .streams import note
from .text import counted, minute, some

if TYPE_CHECKING:
    from ..warehouse import Warehouse

_SECONDS_BETWEEN_LINES = 5


@click.command("import", short_help="Load bills that come as files.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--provider", metavar="NAME", help="Whose bill it is. A cloud's file says so itself.")
@click.option("--account", metavar="NAME", help="[default: a cloud's billing account, or default]")
@click.option("--currency", metavar="CODE", help="Of the costs, if the file does not say.")
@click.option(
    "--map",
    "pairs",
    metavar="LEDGER_COLUMN=HEADER",
    multiple=True,
    help="Where period_start, cost, quantity, product, subject and others are. May be repeated.",
)
@click.option("--replace", is_flag=True, help="It restates what was imported for its period.")
@click.option("--add", is_flag=True, help="It holds further charges for an imported period.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--decimal-mark", metavar=".|,", help="Settles numbers such as 1,200.")
@click.option("--date-order", metavar="dmy|mdy", help="Settles dates such as 03/04/2026.")
@json_option
@with_warehouse
def import_(
    warehouse: "Warehouse",
    files: tuple[str, ...],
    pairs: tuple[str, ...],
    replace: bool,
    add: bool,
    dry_run: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Load CSV, JSON, Parquet or xlsx files into the ledger, as the parts of one delivery.

    A FILE may be gzipped or zipped, an s3://, gs:// or az:// address, or - for standard input.
    FOCUS files and the exports of AWS and Azure are recognised by their header. Any other table
    needs --provider and --map; without them, the error suggests a map. Importing the same data
    again changes nothing.

    \b
    Examples:
      usagehouse import exports/aws/2026-03/*.csv.gz
      usagehouse import usage.csv --provider llm --currency USD \\
          --map period_start=date --map cost=cost_usd --map product=model
    """
    from ...sources.files.layouts import BillOptions
    from ..imports.plan import overlap_of
    from ..imports.run import import_files
    from ..pricing.settings import ledger_settings
    from .import_view import print_import
    from .output import print_json
    from .progress import progress

    bill, overlap = BillOptions(**options, map=_map(pairs)), overlap_of(replace=replace, add=add)
    ledger = ledger_settings()
    gc.freeze()  # so that the collection after each load does not search all that was imported
    with progress(_SECONDS_BETWEEN_LINES) as update:

        def on_progress(what: str, rows: int) -> None:
            update(what, rows, None, None)

        result = import_files(files, bill, overlap, warehouse, ledger, on_progress, dry_run=dry_run)
    if as_json:
        print_json({"ok": not result.file_errors, **vars(result)})
    else:
        print_import(result)
    for error in result.file_errors:
        note(f"Error: {error}")
    sys.exit(WRONG_CALL if result.file_errors else 0)


@listing_group("imports", "List the imports, or undo one.")
def imports() -> None:
    """List the imports of this warehouse, or undo one."""


@imports.command("list")
@json_option
@with_warehouse
def list_(warehouse: "Warehouse", as_json: bool) -> None:
    """The same as `imports` alone."""
    from ...sources.common import Span
    from ..imports.bills import days_of
    from ..imports.history import list_imports
    from ..reporting.formatting import money
    from .output import print_json, print_line, print_table

    with warehouse.reading() as session:
        listing = list_imports(session)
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
                    *(
                        ", ".join(money(cost, code) for code, cost in i.cost.items()),
                        some(i.files),
                    ),
                )
                for i in listing
            ),
            numeric=(0, 5, 6),
        )


@imports.command(short_help="Take an import out of the warehouse.")
@click.argument("number", type=int)
@json_option
@with_warehouse
def undo(warehouse: "Warehouse", number: int, as_json: bool) -> None:
    """Delete the rows of import NUMBER. The rows that it had replaced count again."""
    from ..imports.history import undo_import
    from .output import print_json, print_line

    removed, restored = undo_import(warehouse, number)
    if as_json:
        counts = {"rows_removed": removed, "rows_restored": restored}
        print_json({"ok": True, "import_id": number, **counts})
    else:
        back = f", and restored {counted(restored, 'row')} that it had replaced" * bool(restored)
        print_line(f"Import {number} is undone. That removed {counted(removed, 'row')}{back}.")


def _map(pairs: tuple[str, ...]) -> dict[str, str]:
    from ...sources.common.core.errors import SettingsError

    found: dict[str, str] = {}
    for column, is_pair, header in (pair.partition("=") for pair in pairs):
        if not is_pair:
            raise SettingsError(f"--map is '{column}'. Write it like cost=Amount.")
        if found.setdefault(column.strip().lower(), header) != header:
            raise SettingsError(f"--map gives two headers for {column}.")
    return found
