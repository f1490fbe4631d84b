"""The one way in for every table that a user saves. A file's content tells its kind."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..common.core.errors import SettingsError
from .delimited import DelimitedSheet
from .opening import open_source
from .parquet import ParquetSheet
from .sheet import Likeness, Sheet
from .workbook import WorkbookSheet


@contextmanager
def open_sheet(
    path: Path, limit_mb: int, likeness: Likeness, comment: re.Pattern[str] | None = None
) -> Iterator[Sheet]:
    """A line of text that starts with `comment` is passed over."""
    with open_source(path, limit_mb) as source:
        if source.starts_with(b"\xd0\xcf\x11\xe0"):
            raise SettingsError(f"{path} is an old or a locked workbook. Save it as .xlsx or CSV.")
        if source.starts_with(b"%PDF"):
            raise SettingsError(f"{path} is a PDF. Export the bill as CSV, .xlsx or Parquet.")
        if source.starts_with(b"PK\x03\x04"):
            yield WorkbookSheet(source, likeness)
        elif source.starts_with(b"PAR1"):
            yield ParquetSheet(source)
        else:
            yield DelimitedSheet(source, likeness, comment)
