"""Secrets that are mounted as files."""

import codecs
import os
from pathlib import Path

from .errors import FileTooLarge, SettingsError

SUFFIX = "_file"
_LIMIT_MB = 1


class UnreadableSecret(SettingsError):
    pass


def read_secret(path: object, setting: str) -> str:
    """The path is not quoted back: it could be the secret itself, pasted into the wrong line."""
    try:
        with Path(str(path).strip()).expanduser().open("rb") as file:
            data = file.read((_LIMIT_MB << 20) + 1)
        if len(data) > _LIMIT_MB << 20:
            raise FileTooLarge(f"The file in {setting}", _LIMIT_MB)
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "It is not a text file"
        raise UnreadableSecret(f"Cannot read the file that {setting} names: {cause}.") from None
    if not text.strip():  # taken for unset, it would drop the account without a word
        raise UnreadableSecret(f"The file that {setting} names is empty.")
    return text.rstrip("\r\n")


def from_variable(name: str) -> str | None:
    """Or from the file that NAME_FILE names."""
    twin = name + SUFFIX.upper()
    if value := os.environ.get(name, "").strip():
        return value
    return read_secret(path, twin) if (path := os.environ.get(twin, "").strip()) else None
