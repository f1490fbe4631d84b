"""Writing files that other programs read."""

import csv
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.errors import SettingsError

FORMULA_START = re.compile(r"^(\s*[=+@-]|[\t\r\n])")
"""A spreadsheet would run a cell that starts like this; an apostrophe before it makes it text."""


def output_file(name: str) -> Path:
    """Where a report or an export may be written."""
    path = Path(name).expanduser()
    if name.endswith(("/", os.sep)):
        raise SettingsError(f"{name} names a folder. Name a file in it.")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(12)[8:] == b"DUCK":
                raise SettingsError(f"{name} is a DuckDB file, and is not overwritten.")
    return path


@contextmanager
def atomic_write(path: Path, draft_name: str | None = None) -> Iterator[Path]:
    """A draft that takes `path`'s place, and its permissions, only once it is whole."""
    path = path.expanduser().resolve()
    if path.exists() and not path.is_file():
        raise SettingsError(f"{path} is not a regular file. Name a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(draft_name or f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    draft.unlink(missing_ok=True)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with atomic_write(path) as draft:
        draft.write_text(csv_text(header, rows), "utf-8", newline="")


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """For a spreadsheet: numbers have no exponent, and text stays text."""

    def text(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if FORMULA_START.match(value) else value
        return f"{value:f}" if isinstance(value, Decimal) else value

    csv.writer(file := io.StringIO()).writerows([header, *(map(text, row) for row in rows)])
    return file.getvalue()
