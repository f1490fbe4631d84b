"""Opens a file, unpacks it as it is read, and refuses one that is past its limits."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from isal import igzip, isal_zlib

from ..common.core.errors import FileTooLarge, SettingsError

MOST_COLUMNS = 500
LONGEST_ROW_MB = 4
BILL_LIMIT_MB = 20_480
WORKBOOK_LIMIT_MB = 1024
"""Unpacked. A workbook's texts are all held in memory."""

# Bills unpack to 10 or 50 times their size. One that does far more is refused long before its end.
_LARGEST_RATIO = 500
_ANY_RATIO_BYTES = 64 << 20


@dataclass(frozen=True)
class Source:
    path: str
    """As messages name it."""
    stored: BinaryIO
    size: int
    limit_mb: int
    """For the file, and for what it unpacks to."""

    def starts_with(self, *marks: bytes) -> bool:
        self.stored.seek(0)
        start = self.stored.read(8)
        self.stored.seek(0)
        return start.startswith(marks)

    def unpacked(self) -> BinaryIO:
        """From its start."""
        self.stored.seek(0)
        return io.BufferedReader(_Gunzipped(self)) if self.starts_with(b"\x1f\x8b") else self.stored

    def checked_zip(self, limit_mb: int | None = None) -> zipfile.ZipFile:
        archive = zipfile.ZipFile(self.stored)
        unpacked = sum(member.file_size for member in archive.infolist())
        self.require_within_limit(unpacked, limit_mb)
        self.require_usual_ratio(unpacked, self.size)
        return archive

    def require_within_limit(self, unpacked: int, limit_mb: int | None = None) -> None:
        limit_mb = min(limit_mb or self.limit_mb, self.limit_mb)
        if unpacked > limit_mb << 20:
            raise FileTooLarge(f"{self.path}, once unpacked,", limit_mb)

    def require_usual_ratio(self, unpacked: int, packed: int) -> None:
        if unpacked > max(_ANY_RATIO_BYTES, _LARGEST_RATIO * packed):
            raise SettingsError(
                f"{self.path} unpacks to more than the limit of {_LARGEST_RATIO} times its size."
            )


@contextmanager
def open_source(path: Path, limit_mb: int, name: str | None = None) -> Iterator[Source]:
    """`name` is for a copy of a file that lies elsewhere."""
    name = name or str(path)
    if path.exists() and not path.is_file():
        what = "a folder. Name the files in it" if path.is_dir() else "not a regular file"
        raise SettingsError(f"{name} is {what}.")
    try:
        size, stored = path.stat().st_size, path.open("rb")
    except OSError as error:
        raise SettingsError(f"Cannot read {name}: {error.strerror}.") from None
    with stored:
        if size > limit_mb << 20:
            raise FileTooLarge(name, limit_mb)
        yield Source(name, stored, size, limit_mb)


class _Gunzipped(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source = source
        # Three times as fast as Python's own.
        self._gzip: gzip.GzipFile = igzip.open(source.stored)  # type: ignore[no-untyped-call]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._gzip.readinto(buffer)
        except (EOFError, gzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
            raise SettingsError(f"{self._source.path} is damaged or cut short: {error}.") from None
        self._source.require_within_limit(self._gzip.tell())
        self._source.require_usual_ratio(self._gzip.tell(), self._source.stored.tell())
        return count
