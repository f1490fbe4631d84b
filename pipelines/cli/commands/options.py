"""What the declarations share."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def warehouse_options(command: Command) -> Command:
    for flag, metavar, text in (
        ("--dataset", "NAME", "Schema for the tables.  [default: usage]"),
        ("--destination", "NAME", "A dlt destination.  [default: duckdb]"),
        ("--database", "PATH", "DuckDB file.  [default: usagehouse.duckdb]"),
    ):
        command = click.option(flag, metavar=metavar, help=text)(command)
    return command


def listing_group(name: str, short_help: str) -> Callable[[Callable[[], None]], click.Group]:
    """Alone it runs its subcommand `list`. Options before a subcommand count as that one's."""

    def decorate(described: Callable[[], None]) -> click.Group:
        @click.group(
            name, invoke_without_command=True, short_help=short_help, help=described.__doc__
        )
        @json_option
        @warehouse_options
        @click.pass_context
        def group(context: click.Context, /, **options: Any) -> None:
            if subcommand := context.invoked_subcommand:
                context.default_map = {subcommand: {k: v for k, v in options.items() if v}}
            else:
                context.invoke(group.commands["list"], **options)

        return group

    return decorate


def runs_in(module: str) -> Callable[[Callable[[], None]], Callable[..., None]]:
    """The work is done by the function of the same name there, which is imported only then."""

    def decorate(described: Callable[[], None]) -> Callable[..., None]:
        @wraps(described)
        def run(**options: Any) -> None:
            getattr(import_module(f"..{module}", __package__), described.__name__)(**options)

        return run

    return decorate
