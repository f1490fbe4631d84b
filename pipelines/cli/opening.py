"""Gives a command its project."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from ..app import open_project
from .signals import noticing


def with_project(command: Callable[..., None]) -> Callable[..., None]:
    """In place of the options that choose a warehouse."""

    @wraps(command)
    def run(
        database: str | None, destination: str | None, dataset: str | None, **options: Any
    ) -> None:
        spark_url = options.pop("spark_url", None)
        with (
            open_project(database, destination, dataset, spark_url) as project,
            noticing(project.warehouse.stop),
        ):
            command(project, **options)

    return run
