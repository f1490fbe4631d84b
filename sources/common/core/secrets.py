"""Keeps keys out of messages and data.

The list is per process, not per account, because one account's reply can hold another's key.
"""

import hashlib
import re
from bisect import insort
from urllib.parse import quote, quote_plus, unquote

# Anything shorter is no credential, and replacing it would damage ordinary text.
_SHORTEST_SECRET = 6
_MARKER = re.compile(r"\[key:([0-9a-f]{12})\]")
_WORD = re.compile(r"[A-Za-z]{,11}|[0-9]{,11}")

_secrets: list[str] = []
_secrets_in_data: list[str] = []


def remember(secret: str, *, in_data: bool = True) -> None:
    """Without `in_data`, it is hidden only in messages."""
    for known in (_secrets, _secrets_in_data) if in_data else (_secrets,):
        if len(secret) >= _SHORTEST_SECRET and secret not in known:
            # Longest first, so that a key which contains another is replaced whole.
            insort(known, secret, key=lambda text: -len(text))


def remember_password(password: str) -> None:
    """One that a person chose may be a word that records hold too, and those must not change."""
    remember(password, in_data=not _WORD.fullmatch(password))


def remember_spellings(secret: str) -> None:
    """For a secret that no provider sees, but that a driver may quote in a URL or a repr."""
    for plain in {secret, unquote(secret)}:
        encoded = (quote(plain, safe=safe, errors="replace") for safe in ("", "/", " +"))
        for spelling in (plain, *encoded, quote_plus(plain, errors="replace"), repr(plain)[1:-1]):
            remember(spelling, in_data=False)


def fingerprint(key: str) -> str:
    """The first 12 hex digits of a key's SHA-256, also when `redact` reached the key first."""
    if marker := _MARKER.fullmatch(key):
        return marker[1]
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:12]


def holds_secret(data: bytes) -> bool:
    return any(secret.encode() in data for secret in _secrets_in_data)


def redact(text: str) -> str:
    return _without(_secrets, text)


def redact_in_data(text: str) -> str:
    return _without(_secrets_in_data, text)


def _without(secrets: list[str], text: str) -> str:
    for secret in secrets:
        if secret in text:
            text = text.replace(secret, f"[key:{fingerprint(secret)}]")
    return text
