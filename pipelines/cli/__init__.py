"""Parses arguments, calls the app and prints."""

from contextlib import chdir

import click

from .. import __version__
from .commands import IN_ORDER_OF_USE
from .shell import Commands


@click.group(
    cls=Commands, commands=IN_ORDER_OF_USE, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="usagehouse", message="%(prog)s %(version)s")
@click.option(
    "-C",
    "folder",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, readable=False, executable=True),
    help="Run as if started in DIR.",
)
def main(folder: str | None) -> None:
    """Load usage and billing records from AI and speech providers into a warehouse.

    Try `usagehouse demo`, which needs no key. For your own data: `init`, `check`, then `sync`.

    \b
    Exit codes:
      0   done
      1   an account failed, or totals differ
      2   wrong call or settings
      3   an alert fired
      75  the warehouse is busy
    """
    if folder:
        click.get_current_context().with_resource(chdir(folder))
