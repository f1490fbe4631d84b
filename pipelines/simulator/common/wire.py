"""Requests and replies as the simulator sees them."""

import base64
import hashlib
import json
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

_encoder = msgspec.json.Encoder(decimal_format="number")


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: dict[str, list[str]]
    headers: dict[str, str]
    body: bytes = b""

    def param(self, name: str, default: str | None = None) -> str | None:
        return self.query.get(name, [default])[-1]

    def json(self) -> Any:
        return json.loads(self.body)


@dataclass
class Reply:
    body: Any = b""
    """Bytes go out as they are, anything else as JSON."""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    delay: float = 0
    reset: bool = False
    """Drop the connection in the middle of the body."""

    def encoded(self) -> bytes:
        return self.body if isinstance(self.body, bytes) else _encoder.encode(self.body)


class Rejection(Exception):
    """Ends a request early, with the vendor's own error body."""

    def __init__(self, body: Any, status: int) -> None:
        self.reply = Reply(body, status)


def stamp(moment: datetime) -> str:
    text = moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")
    return text.rstrip("0").rstrip(".") + "Z"


def zoned_time(text: object) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return moment if moment.tzinfo else None


def plain_date(text: str) -> date | None:
    """YYYY-MM-DD, and none of the other forms of ISO 8601."""
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return None
    return day if str(day) == text else None


def named_zone(name: str) -> tzinfo | None:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def whole_number(value: object, least: int, most: int = 10**9) -> int | None:
    text = str(value)
    return int(text) if text.isdecimal() and least <= int(text) <= most else None


def to_token(*contents: Any) -> str:
    """An opaque token that only `from_token` can read, and only if it is unchanged."""
    payload = json.dumps(contents).encode()
    return base64.urlsafe_b64encode(hashlib.sha256(payload).digest()[:6] + payload).decode()


def from_token(token: str) -> Any:
    try:
        sealed = base64.urlsafe_b64decode(token)
    except ValueError:
        return None
    payload = sealed[6:]
    return json.loads(payload) if hashlib.sha256(payload).digest()[:6] == sealed[:6] else None
