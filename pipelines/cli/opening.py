"""Gives a command its project."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from ..app import open_project
from .signals import noticing

Result = TypeVar("Result")


def with_project(command: Callable[..., Result]) -> Callable[..., Result]:
    """In place of the options that choose a warehouse."""

    @wraps(command)
    def run(
        database: str | None, destination: str | None, dataset: str | None, **options: Any
    ) -> Result:
        spark_url = options.pop("spark_url", None)
        with (
            open_project(database, destination, dataset, spark_url) as project,
            noticing(project.warehouse.stop),
        ):
            return command(project, **options)

    return run
