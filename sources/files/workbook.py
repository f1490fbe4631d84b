"""Excel's .xlsx."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import islice
from typing import Any

from ..common.core.errors import SettingsError
from .cells import unambiguous
from .opening import WORKBOOK_LIMIT_MB, Source
from .sheet import HEAD_ROWS, EmptyFile, Likeness, Line, Rows, Sheet, header_score

MOST_ROWS = 1_048_576

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, ValueError)


class WorkbookSheet(Sheet):
    def __init__(self, source: Source, likeness: Likeness) -> None:
        import openpyxl  # a fifth of a second, which most commands need not spend

        super().__init__(source.path)
        with self._reading():
            source.checked_zip(WORKBOOK_LIMIT_MB)
            book = openpyxl.load_workbook(source.stored, read_only=True, data_only=True)
        found = []
        for tab in (tab for tab in book.worksheets if tab.sheet_state == "visible"):
            if head := [row for row in islice(self._lines(tab), HEAD_ROWS) if any(row[1])]:
                header = max(head, key=lambda row: header_score(row[1], likeness))
                found.append((header_score(header[1], likeness), tab, header))
        if not found:
            raise EmptyFile(self.path)
        (named, _), self._tab, header = max(found, key=lambda candidate: candidate[0])
        if named and len(alike := [tab.title for score, tab, _ in found if score[0] == named]) > 1:
            raise SettingsError(
                f"{self.path}: the sheets {' and '.join(map(repr, alike))} all have those columns, "
                "and one may repeat another. Save each that you want as a file of its own."
            )
        self._take_header(*header)

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        return self._gathered(
            (line, [None if null_word and cell == "NULL" else cell for cell in cells])
            for line, cells in self._lines(self._tab)
            if line > self.header_line
        )

    def _lines(self, tab: Any) -> Iterator[Line]:
        tab.reset_dimensions()  # some programs state a range that leaves rows out
        rows = enumerate(tab.iter_rows(values_only=True), 1)
        while True:
            with self._reading():
                chunk = list(islice(rows, HEAD_ROWS))
            if not chunk:
                return
            if chunk[-1][0] > MOST_ROWS:  # openpyxl fills a gap with empty rows, however long
                raise SettingsError(f"{self.path} has a row past Excel's limit of {MOST_ROWS:,}.")
            yield from ((line, list(map(_text, values))) for line, values in chunk if values)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles that it cannot keep
                yield
        except _DAMAGE as error:
            raise SettingsError(f"{self.path} is not a readable workbook: {error}.") from None


def _text(value: object) -> str | None:
    if isinstance(value, float):
        return unambiguous(repr(value))
    if isinstance(value, date):
        return value.isoformat()
    return None if value is None else str(value)
