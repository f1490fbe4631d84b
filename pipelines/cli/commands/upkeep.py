"""`accounts` with its subcommands, `close`, `copy` and `forget`."""

import click

from .options import listing_group, on_project

account_argument = click.argument("account", metavar="PROVIDER/NAME")


@listing_group("accounts", "List, rename, retire or remove accounts.", "accounts")
def accounts() -> None:
    """List the accounts that the settings and the warehouse know, or change one.

    Each change takes the warehouse's lock, and is safe to repeat if it was cut short.
    """


@accounts.command(short_help="Move an account's history to a new name.")
@account_argument
@click.argument("new_name")
@click.option("--merge", is_flag=True, help="Even if NEW_NAME holds other records, which win.")
@on_project("accounts")
def rename() -> None:
    """Move an account's rows, cursors, ledger and run log to NEW_NAME.

    If NEW_NAME already holds the same history, the two become one, and each record counts once.

    \b
    Example:
      usagehouse accounts rename soniox/default europe
    """


@accounts.command(short_help="Keep an account's history, and stop syncing it.")
@account_argument
@click.option("--undo", is_flag=True, help="Sync it again, from where it stopped.")
@on_project("accounts")
def retire() -> None:
    """Keep an account's history, and make no more requests for it even if it is configured.

    It then fails no sync and raises no stale alert.
    """


@accounts.command(short_help="Delete one account's data.")
@account_argument
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@on_project("accounts")
def remove() -> None:
    """Delete all of one account's data, after showing what will go and asking.

    Providers forget old usage, so this may not be undone. `retire` keeps the history.
    """


@accounts.command("accept-gap", short_help="Give up what the provider can never deliver.")
@account_argument
@click.option("--since", metavar="TIME", help="Only from this date or time.")
@click.option("--until", metavar="TIME", help="Only up to, but not including, this one.")
@on_project("accounts")
def accept_gap() -> None:
    """Accept an account's gaps, and the days that differ from its provider's totals.

    They then fail no sync and raise no alert, and `status` goes on showing them. To ask for such
    a range again, run `usagehouse sync --since ... --until ...`.
    """


@click.command(short_help="Close a month, so that its figures stay as booked.")
@click.argument("month", metavar="[YYYY-MM]", required=False)
@click.option("--dry-run", is_flag=True, help="Only show the checklist.")
@click.option("--accept", metavar="REASON", help="Close it against the checklist, and record why.")
@click.option("--reopen", is_flag=True, help="Take the last close back.")
@on_project("closing")
def close() -> None:
    """Show a month's checklist, and close the month if nothing on it fails. Otherwise exit 1.

    A later change to a closed month is booked as an adjustment in the next open one. The month
    may be 'last'. Without one, this lists the closed months.
    """


@click.command(short_help="Copy the whole warehouse elsewhere, or back it up.")
@click.option("--to", metavar="NAME", help="The destination to copy to.  [default: the same]")
@click.option("--to-database", metavar="PATH", help="The DuckDB file to copy to.")
@click.option("--to-dataset", metavar="NAME", help="The schema to copy to.  [default: the same]")
@on_project("copying")
def copy() -> None:
    """Copy the whole warehouse, and compare the copy with it. The next sync there carries on.

    The source is only read, and the target must be empty. It is safe to repeat if it was cut short.

    \b
    Examples:
      usagehouse copy --destination duckdb --to postgres
      usagehouse copy --to-database backups/2026-03.duckdb
    """


@click.command(short_help="Replace a person's id with a pseudonym, for good.")
@click.argument("subject")
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@on_project("forgetting")
def forget() -> None:
    """Replace SUBJECT and its name with a pseudonym, after showing what will change and asking.

    No total moves, its customer keeps its cost, and no later sync or import brings it back. It is
    safe to repeat if it was cut short.
    """
