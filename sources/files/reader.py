"""The one way in for every table that a user saves. A file's content tells its kind."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ..common.core.errors import SettingsError
from .archive import ArchiveSheet, is_workbook
from .delimited import DelimitedSheet
from .json_records import JsonSheet, is_json
from .opening import Source, open_source
from .parquet import ParquetSheet
from .sheet import Likeness, Sheet
from .workbook import WorkbookSheet


@contextmanager
def open_sheet(
    path: Path,
    limit_mb: int,
    likeness: Likeness,
    comment: re.Pattern[str] | None = None,
    name: str | None = None,
) -> Iterator[Sheet]:
    """A line of text that starts with `comment` is passed over."""
    table_in = partial(_table, likeness=likeness, comment=comment)
    with open_source(path, limit_mb, name) as source:
        is_archive = source.starts_with(b"PK\x03\x04", b"PK\x05\x06") and not is_workbook(source)
        yield ArchiveSheet(source, table_in) if is_archive else table_in(source)


def _table(source: Source, likeness: Likeness, comment: re.Pattern[str] | None) -> Sheet:
    if source.starts_with(b"\xd0\xcf\x11\xe0"):
        raise SettingsError(
            f"{source.path} is an old or a locked workbook. Save it as .xlsx or CSV."
        )
    if source.starts_with(b"%PDF"):
        raise SettingsError(f"{source.path} is a PDF. Export the bill as CSV, .xlsx or Parquet.")
    if source.starts_with(b"PK\x03\x04"):
        return WorkbookSheet(source, likeness)
    if source.starts_with(b"PAR1"):
        return ParquetSheet(source)
    return JsonSheet(source) if is_json(source) else DelimitedSheet(source, likeness, comment)
