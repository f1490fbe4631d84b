"""`import`, and `imports` with its subcommands."""

import click

from .options import listing_group, on_project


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
    help="Where period_start, cost, quantity, customer, revenue and others are. May be repeated.",
)
@click.option("--included", is_flag=True, help="It is usage that is no spend, such as a call log.")
@click.option("--replace", is_flag=True, help="It restates what was imported for its period.")
@click.option("--add", is_flag=True, help="It holds further charges for an imported period.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--decimal-mark", metavar=".|,", help="Settles numbers such as 1,200.")
@click.option("--date-order", metavar="dmy|mdy|ymd", help="Settles dates such as 03/04/2026.")
@on_project("importing")
def import_() -> None:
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


@listing_group("imports", "List the imports, or undo one.", "importing")
def imports() -> None:
    """List the imports of this warehouse, or undo one."""


@imports.command(short_help="Take an import out of the warehouse.")
@click.argument("number", type=int)
@on_project("importing")
def undo() -> None:
    """Delete the rows of import NUMBER. The rows that it had replaced count again."""
