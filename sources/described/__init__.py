"""Providers that are a TOML file. Those that ship are in `vendors`."""

from pathlib import Path
from typing import Any

from dlt.extract import DltSource

from ..common import dlt_source, errors
from .provider import DescribedProvider, describe

__all__ = ["SHIPPED", "DescribedProvider", "describe", "described_source"]

FOLDER = Path(__file__).parent
SHIPPED = {
    path.stem: describe(path.stem, path.read_text("utf-8"), "built-in")
    for path in sorted((FOLDER / "vendors").glob("*.toml"))
}


def described_source(description: str | Path, **options: Any) -> DltSource:
    """Takes a file, or the name of a description that ships, and what other sources take."""
    if not (provider := SHIPPED.get(str(description))):
        if not (path := Path(description)).is_file():
            raise errors.unknown_name("description", str(description), SHIPPED)
        provider = describe(path.stem, path.read_text("utf-8-sig"), "file", where=str(path))
    return dlt_source(provider)(**options)
