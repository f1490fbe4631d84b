"""Reads text as people's editors and spreadsheets save it."""

import codecs
from pathlib import Path

from ...sources.common.core.errors import FileTooLarge, SettingsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicode(SettingsError):
    """Probably a legacy code page, which nothing in the file names."""


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((limit_mb << 20) + 1)
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit_mb << 20:
        raise FileTooLarge(path, limit_mb)
    return data


def decode_text(data: bytes, path: Path) -> str:
    """The file's text with plain line ends. A legacy code page is an error, not a guess."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise NotUnicode(
            f"{path}, line {line}: not valid {encoding.upper()}. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        line = text.partition("\0")[0].count("\n") + 1
        raise SettingsError(f"{path}, line {line}: a NUL character. Is it a plain text file?")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero half of ASCII letters gives UTF-16 away.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
