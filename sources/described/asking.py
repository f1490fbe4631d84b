"""A described request, with its window and the account's settings filled in."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import quote

from ..common import Account, Api, Loads, Span, errors, jsontext, times
from ..common.transport.http import Reply
from .fields import texts_in
from .grammar import Description, Request, Window

MILLISECOND = timedelta(milliseconds=1)
TIME_FORMATS = {
    **dict.fromkeys(("iso", "unix"), times.SECOND),
    **dict.fromkeys(("iso_ms", "unix_ms"), MILLISECOND),
    "date": times.DAY,
}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_TICKS = {"%S": times.SECOND, "%M": timedelta(minutes=1), "%H": times.HOUR}


def placeholders(value: Any) -> set[str]:
    return {name for text in texts_in(value) for name in _PLACEHOLDER.findall(text)}


def tick_of(window: Window) -> timedelta:
    """The shortest time that its format can tell."""
    in_pattern = (tick for code, tick in _TICKS.items() if code in window.format)
    return TIME_FORMATS.get(window.format) or next(in_pattern, times.DAY)


def auth_headers(description: Description, account: Account) -> dict[str, str]:
    for name in description.settings:
        if name not in account.credentials:
            raise errors.SettingsError(f"{account} needs the setting {account.setting(name)}.")
    auth, key = description.auth, account.api_key or ""
    values = {**account.credentials, "api_key": key}
    headers = {name.lower(): _filled(text, values) for name, text in description.headers.items()}
    if auth.type == "bearer":
        headers["authorization"] = f"Bearer {key}"
    elif auth.type == "api_key" and auth.location == "header":
        headers[auth.name.lower()] = f"{auth.prefix.strip()} {key}".strip()
    elif auth.type == "http_basic":
        pair = f"{_filled(auth.username, values)}:{key}" if auth.username else f"{key}:"
        headers["authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    return headers


@dataclass(frozen=True)
class Asker:
    api: Api
    description: Description
    loads: Loads = jsontext.loads

    def ask(
        self, request: Request, bounds: Mapping[str, Any] = {}, link: str | None = None
    ) -> Reply:
        """A `link` brings its own path and query."""
        auth, account = self.description.auth, self.api.account
        values = {**account.credentials, **bounds}
        in_path = {name: quote(str(value), safe="") for name, value in values.items()}
        params = {} if link else _filled(request.params, values)
        if auth.type == "api_key" and auth.location == "query":
            params[auth.name] = account.api_key
        body = _filled(request.json, values) if request.method == "POST" else None
        address = link or _filled(request.path, in_path)
        return self.api.request(request.method, address, params=params, json=body, loads=self.loads)


def bounds_of(span: Span, window: Window, *, is_daily: bool) -> dict[str, Any]:
    """What to send so that all of `span` comes, and as little else as can be."""
    tick = tick_of(window)
    span = span.widened_to(tick)
    start = span.start if window.start == "included" else span.start - tick
    # An included last second still lacks its fractions, but a last day is whole.
    is_last_sent = window.end == "included" and (is_daily or tick == times.DAY)
    end = span.end - tick if is_last_sent else span.end
    return {"start": _written(start, window.format), "end": _written(end, window.format)}


def _written(moment: datetime, form: str) -> str | int:
    match form:
        case "unix" | "unix_ms":
            return (moment - times.EPOCH) // TIME_FORMATS[form]
        case "iso":
            return times.iso(moment)
        case "iso_ms":
            return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return moment.strftime("%Y-%m-%d" if form == "date" else form)


def _filled(value: Any, values: Mapping[str, Any]) -> Any:
    """A placeholder that stands alone keeps its type, so that a Unix time is a number."""
    if isinstance(value, dict):
        return {name: _filled(item, values) for name, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, values) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if not isinstance(value, str):
        return value
    if alone := _PLACEHOLDER.fullmatch(value):
        return values[alone[1]]
    return _PLACEHOLDER.sub(lambda found: str(values[found[1]]), value)
