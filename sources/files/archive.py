"""A zip archive, whose tables are read one after another as the parts of one."""

import logging
import re
import zipfile
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import PurePosixPath
from typing import BinaryIO, cast

import pyarrow.compute as pc

from ..common.core.errors import SettingsError
from .names import is_hidden, is_manifest, is_table
from .opening import Source
from .sheet import EmptyFile, NotABill, Rows, Sheet

log = logging.getLogger("usagehouse")

MOST_MEMBERS = 1_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


def is_workbook(source: Source) -> bool:
    """A damaged archive is known by the names at its start."""
    with suppress(*_DAMAGE):
        return "[Content_Types].xml" in zipfile.ZipFile(source.stored).namelist()
    source.stored.seek(0)
    return bool(re.search(rb"\[Content_Types\]|docProps/|xl/|_rels/", source.stored.read(100)))


class ArchiveSheet(Sheet):
    def __init__(self, source: Source, table_in: Callable[[Source], Sheet]) -> None:
        super().__init__(source.path)
        self._source, self._table_in = source, table_in
        self._sheets: list[Sheet] = []
        self._lines_before: list[int] = []
        """For each sheet. Lines are numbered through the archive, so that each has its own."""
        with self._reading():
            self._archive = source.checked_zip()
            self._has_several = len(tables := self._tables()) > 1
            self._members = iter(tables)
            if not (first := self._next_sheet(0)):
                raise EmptyFile(self.path)
        self.header, self.header_line = first.header, first.header_line
        self.separator = first.separator

    def where(self, line: int, column: str | None = None) -> str:
        place = self._place(line)
        return self._sheets[place].where(line - self._lines_before[place], column)

    def member_at(self, line: int) -> str | None:
        return self._sheets[self._place(line)].path if self._has_several else None

    def _place(self, line: int) -> int:
        return max(bisect_left(self._lines_before, line) - 1, 0)

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        sheet: Sheet | None = self._sheets[0]
        last = 0
        with self._reading():
            while sheet:
                if sheet.header != self.header:
                    raise SettingsError(
                        f"{sheet.path} has other columns than {self._sheets[0].path}. Unpack the "
                        "archive, and import the files that you want."
                    )
                for rows in sheet.batches(null_word=null_word):
                    self.encoding_is_a_guess = sheet.encoding_is_a_guess
                    lines = pc.add(rows.lines, self._lines_before[-1])
                    last = lines[-1].as_py()
                    yield Rows(lines, rows.columns)
                if sheet.cut_line:
                    self.cut_line = self._lines_before[-1] + sheet.cut_line
                    return
                sheet = self._next_sheet(last)

    def _tables(self) -> list[zipfile.ZipInfo]:
        files = [m for m in self._archive.infolist() if not (m.is_dir() or is_hidden(m.filename))]
        tables = files if len(files) == 1 else [m for m in files if is_table(m.filename)]
        if files and not tables:
            raise NotABill(f"{self.path} holds no CSV, JSON, Parquet or xlsx file.")
        if len(tables) > MOST_MEMBERS:
            raise SettingsError(f"{self.path} holds more than the limit of {MOST_MEMBERS:,} files.")
        folders = {PurePosixPath(member.filename).parent for member in tables}
        if len(folders) > 1 or any(is_manifest(member.filename) for member in tables):
            raise SettingsError(
                f"{self.path} holds several folders or a manifest, and so perhaps several versions "
                "of one bill. Unpack it into a watched folder."
            )
        if any(member.flag_bits & 1 for member in tables):
            raise SettingsError(f"{self.path} needs a password. Unpack it first.")
        distinct = list({(m.CRC, m.file_size): m for m in reversed(tables)}.values())
        for member in files:
            if member not in distinct:
                why = "is a copy of another" if member in tables else "is no table"
                log.warning(f"{self.path}: {member.filename} {why}, and is passed over.")
        return sorted(distinct, key=lambda member: member.filename)

    def _next_sheet(self, lines_before: int) -> Sheet | None:
        for member in self._members:
            stream = cast(BinaryIO, self._archive.open(member))
            name = f"{self.path} ({member.filename})"
            with suppress(EmptyFile):
                sheet = self._table_in(
                    Source(name, stream, member.file_size, self._source.limit_mb)
                )
                self._sheets.append(sheet)
                self._lines_before.append(lines_before)
                return sheet
        return None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise SettingsError(f"{self.path} is damaged or cut short: {error}.") from None
