"""Keeps keys out of messages and data.

The list is per process, not per account, because one account's reply can hold another's key.
"""

import hashlib
import re
from typing import Any

# Anything shorter is no credential, and replacing it would damage ordinary text.
_SHORTEST_SECRET = 6
_MARKER = re.compile(r"\[key:([0-9a-f]{12})\]")

_secrets: list[str] = []


def remember(secret: str) -> None:
    if len(secret) >= _SHORTEST_SECRET and secret not in _secrets:
        # Longest first, so that a key which contains another is replaced whole.
        _secrets[:] = sorted([*_secrets, secret], key=len, reverse=True)


def fingerprint(key: str) -> str:
    """The first 12 hex digits of a key's SHA-256, also when `redact` reached the key first."""
    if marker := _MARKER.fullmatch(key):
        return marker[1]
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:12]


def holds_secret(data: bytes) -> bool:
    return any(secret.encode() in data for secret in _secrets)


def redact(text: str) -> str:
    for secret in _secrets:
        if secret in text:
            text = text.replace(secret, f"[key:{fingerprint(secret)}]")
    return text


def redact_json(value: Any) -> Any:
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, list):
        return [redact_json(item) for item in value]
    if isinstance(value, dict):
        return {redact(name): redact_json(item) for name, item in value.items()}
    return value
