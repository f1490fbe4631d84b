"""Parses arguments and prints. Heavy imports wait until a command runs, to keep --help quick."""

import click

from .. import __version__
from . import accounts, copying, importing, inspecting, loading, reporting, setup
from .shell import Commands


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="usagehouse", message="%(prog)s %(version)s")
def main() -> None:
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


for command in (
    loading.demo,
    setup.init,
    setup.check,
    loading.sync,
    importing.import_,
    inspecting.status,
    inspecting.verify,
    inspecting.sql,
    reporting.report,
    reporting.alerts,
    reporting.export,
    accounts.accounts,
    importing.imports,
    copying.copy,
):
    main.add_command(command)
