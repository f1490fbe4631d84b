"""What the declarations share."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any

import click

Declared = Callable[..., None]
"""A function without a body, which gives a command its name and its help."""


def runs_in(module: str) -> Callable[[Declared], Declared]:
    """The work is done by the function of the same name there, which is imported only then."""

    def decorate(declared: Declared) -> Declared:
        @wraps(declared)
        def run(**options: Any) -> None:
            getattr(import_module(f"..{module}", __package__), declared.__name__)(**options)

        return run

    return decorate


def on_project(module: str, *, has_json: bool = True) -> Callable[[Declared], Declared]:
    """`runs_in`, with the options that choose a warehouse."""
    return lambda declared: _with_options(runs_in(module)(declared), has_json=has_json)


def listing_group(name: str, short_help: str, module: str) -> Callable[[Declared], click.Group]:
    """Alone it runs `list_` in that module. Options before a subcommand count as that one's."""

    def list_() -> None: ...

    def decorate(declared: Declared) -> click.Group:
        @click.group(
            name, invoke_without_command=True, short_help=short_help, help=declared.__doc__
        )
        @_with_options
        @click.pass_context
        def group(context: click.Context, /, **options: Any) -> None:
            if subcommand := context.invoked_subcommand:
                context.default_map = {subcommand: {k: v for k, v in options.items() if v}}
            else:
                context.invoke(group.commands["list"], **options)

        group.command("list", help=f"The same as `{name}` alone.")(on_project(module)(list_))
        return group

    return decorate


def _with_options(command: Declared, *, has_json: bool = True) -> Declared:
    for flag, metavar, text in (
        ("--dataset", "NAME", "Schema for the tables.  [default: usage]"),
        ("--destination", "NAME", "A dlt destination.  [default: duckdb]"),
        ("--database", "PATH", "DuckDB file.  [default: usagehouse.duckdb]"),
    ):
        command = click.option(flag, metavar=metavar, help=text)(command)
    as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
    return as_json(command) if has_json else command
