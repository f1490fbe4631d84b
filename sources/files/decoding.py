"""Text of any length, in the encodings that editors and spreadsheets use."""

import codecs
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO

from ..common.core.errors import SettingsError
from .opening import LONGEST_ROW_MB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, the zero half of ASCII letters gives UTF-16 away.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decoded(file: BinaryIO, path: str, size: int) -> Iterator[str]:
    """For text that must be Unicode, and whose lines may be of any length."""
    data = file.read(size)
    encoding = unicode_encoding(data[:4096]).replace("utf-8", "utf-8-sig")
    try:
        yield from codecs.iterdecode(chain([data], iter(partial(file.read, size), b"")), encoding)
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not valid UTF-8. Save the file as UTF-8.") from None


class Blocks:
    """Whole lines at a time, as UTF-8 with plain line ends."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self.encoding_is_a_guess = False
        """It was not Unicode, and so is read as Windows-1252."""
        self.ends_mid_line = False
        self._file, self._path = file, path
        self._rest = b""
        self._is_start = True
        self._has_had_unicode = False
        self._wide: codecs.IncrementalDecoder | None = None

    def read(self, size: int, line: int) -> bytes:
        """Empty at the end. `line` is the number of the first, for messages."""
        block, self._rest = self._rest, b""
        while more := self._read_narrow(size, line):
            end = more.rfind(b"\n") + 1
            # A carriage return at the very end may be half of a line end.
            if end := more.rfind(b"\r", end, -1) + 1 or end:
                block, self._rest = block + memoryview(more)[:end], more[end:]
                break
            if len(block := block + more) > LONGEST_ROW_MB << 20:
                raise self._problem(line, f"longer than the limit of {LONGEST_ROW_MB} MB.")
        else:
            if (block := block.rstrip(b"\x1a")) and not block.endswith((b"\n", b"\r")):
                block, self.ends_mid_line = block + b"\n", True
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (nul := block.find(b"\0")) >= 0:
            line += block.count(b"\n", 0, nul)
            raise self._problem(line, "a NUL character. Is it a plain text file?")
        return block if block.isascii() else self._as_utf8(block, line)

    def _read_narrow(self, size: int, line: int) -> bytes:
        data = self._file.read(size)
        if self._is_start and (encoding := unicode_encoding(data[:4096])) != "utf-8":
            self._wide = codecs.getincrementaldecoder(encoding)()
        if self._wide:
            try:
                data = self._wide.decode(data, final=len(data) < size).encode()
            except UnicodeDecodeError as error:
                line += error.object.count(b"\n", 0, error.start)
                raise self._problem(line, "broken UTF-16. Save the file as UTF-8.") from None
        while self._is_start and data.startswith(codecs.BOM_UTF8):
            data, self._has_had_unicode = data.removeprefix(codecs.BOM_UTF8), True
        self._is_start = False
        return data

    def _as_utf8(self, block: bytes, line: int) -> bytes:
        try:
            if self.encoding_is_a_guess:
                return block.decode("cp1252").encode()
            block.decode()
        except UnicodeDecodeError as error:
            # Either guess would garble a file that is partly UTF-8.
            is_mixed = self._has_had_unicode or not block[: error.start].isascii()
            if is_mixed or self.encoding_is_a_guess:
                line += block.count(b"\n", 0, error.start)
                raise self._problem(line, "not valid UTF-8. Save the file as UTF-8.") from None
            self.encoding_is_a_guess = True
            return self._as_utf8(block, line)
        self._has_had_unicode = True
        return block

    def _problem(self, line: int, complaint: str) -> SettingsError:
        return SettingsError(f"{self._path}, line {line}: {complaint}")
