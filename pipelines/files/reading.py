"""Reads text as people's editors and spreadsheets save it."""

from pathlib import Path

from ...sources.common.core.errors import FileTooLarge, SettingsError
from ...sources.files.decoding import unicode_encoding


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
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise SettingsError(
            f"{path}, line {line}: not valid {encoding.upper()}. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        line = text.partition("\0")[0].count("\n") + 1
        raise SettingsError(f"{path}, line {line}: a NUL character. Is it a plain text file?")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
