"""`providers`, and its subcommands."""

import click

from .options import listing_group, on_project


@listing_group("providers", "List the providers, or describe a new one.", "providers")
def providers() -> None:
    """List the providers that this project can use, or work on a description.

    A file providers/NAME.toml makes NAME a provider like any other.
    """


@providers.command(short_help="Print a provider's description.")
@click.argument("name")
@on_project("providers", has_json=False)
def show() -> None:
    """Print a provider's description. It works unchanged under any name in providers/."""


@providers.command(short_help="Write a commented description to start from.")
@click.argument("name")
@on_project("providers", has_json=False)
def new() -> None:
    """Write providers/NAME.toml, and beside it the JSON Schema by which editors complete it."""


@providers.command("try", short_help="Show what a description makes of real replies.")
@click.argument("name")
@click.option(
    "--since", metavar="TIME", help="[default: yesterday, or earlier if that has nothing]"
)
@click.option("--until", metavar="TIME", help="[default: now]")
@click.option("--account", metavar="NAME", help="[default: the first]")
@click.option(
    "--records",
    type=click.IntRange(0),
    default=3,
    show_default=True,
    help="How many to show of each endpoint.",
)
@on_project("providers")
def try_() -> None:
    """Read one window, and show records beside the ledger lines made from them.

    Nothing is written to the warehouse.
    """
