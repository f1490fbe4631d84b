"""JSON arrays and JSON Lines. Each object is a row, and `a.b` names a field within a field."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from ..common.core.errors import SettingsError
from ..common.records.jsontext import storable
from .cells import unambiguous
from .decoding import decoded
from .opening import LONGEST_ROW_MB, MOST_COLUMNS, Source
from .sheet import EmptyFile, NotABill, Rows, Sheet

_CHUNK = 1 << 20
_START = re.compile(r'\s*(\[\s*(\{\s*["}]|\]\s*$)|\{\s*["}])')
_SPACE = re.compile(r"\s*")
_MORE_PAGES = ("has_more", "hasMore", "next_page", "nextPageToken", "next_cursor", "nextLink")


class _Number(str):
    """As it was written, so that it keeps every digit."""


_decode = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=str).raw_decode


def is_json(source: Source) -> bool:
    start = source.unpacked().read(4096)
    return bool(_START.match(start.replace(b"\0", b"").decode("ascii", "ignore")))


class JsonSheet(Sheet):
    _line_word, _column_word = "record", "field"

    def __init__(self, source: Source) -> None:
        super().__init__(source.path)
        self._source = source
        # Any record may be the first to have a field, so the file is read twice.
        names: dict[str, None] = {}
        for record in self._records():
            names |= dict.fromkeys(record)
            if len(names) > MOST_COLUMNS:
                break
        if not names:
            raise EmptyFile(self.path)
        self._names = list(names)
        self._take_header(0, self._names)

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        records = enumerate(self._records(), 1)
        return self._gathered((n, list(map(record.get, self._names))) for n, record in records)

    def _records(self) -> Iterator[dict[str, str | None]]:
        values = _Values(self._source)
        first = list(islice(values, 2))
        if len(first) == 1 and not values.is_array:
            first = self._unwrapped(first[0])
        for number, value in enumerate(chain(first, values), 1):
            if not isinstance(value, dict):
                raise NotABill(f"{self.where(number)}: it is no JSON object.")
            yield dict(_fields(value, ""))

    def _unwrapped(self, only: dict[str, Any]) -> list[Any]:
        """A saved reply, such as {"data": [...]}, stands for its one list of objects."""
        lists = [v for v in only.values() if v and isinstance(v, list) and isinstance(v[0], dict)]
        is_record = any(isinstance(v, str) and re.match(r"\d{4}-\d\d", v) for v in only.values())
        if len(lists) != 1 or (is_record and not isinstance(only.get("data"), list)):
            return [only]
        if more := next((name for name in _MORE_PAGES if only.get(name)), None):
            raise SettingsError(
                f"{self.path} is one page of several, as its {more} says. Save the records of all "
                "pages as one array."
            )
        return lists[0]


class _Values:
    """The items of one array, or values that follow one another. Little is held at a time."""

    def __init__(self, source: Source) -> None:
        self._path = source.path
        self._chunks = decoded(source.unpacked(), source.path, _CHUNK)
        self._text, self._at, self._count = "", 0, 0
        self.is_array = self._is_open = self._takes("[")

    def __iter__(self) -> "_Values":
        return self

    def __next__(self) -> Any:
        if self._is_open and self._takes("]"):
            self._is_open = False
        if not self._has_more():
            if self._is_open:
                raise self._problem("the array is not closed. Is the file cut short?")
            raise StopIteration
        if self.is_array and (not self._is_open or (self._count and not self._takes(","))):
            raise self._problem("not valid JSON. A comma is missing, or the array has ended.")
        value = self._value()
        self._count += 1
        return value

    def _value(self) -> Any:
        while True:
            self._has_more()
            try:
                value, self._at = _decode(self._text, self._at)
            except (json.JSONDecodeError, RecursionError) as error:
                cause = getattr(error, "msg", "It is nested too deeply")
                if len(self._text) - self._at > LONGEST_ROW_MB << 20:
                    limit = f"longer than the limit of {LONGEST_ROW_MB} MB"
                    raise self._problem(f"not valid JSON, or {limit}.") from None
                if not self._read():
                    raise self._problem(f"not valid JSON. {cause}. Is it cut short?") from None
            else:
                return value

    def _takes(self, mark: str) -> bool:
        found = self._has_more() and self._text[self._at] == mark
        self._at += found
        return found

    def _has_more(self) -> bool:
        """Moves on to it."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._at = space.end() if space else self._at
            if self._at < len(self._text) or not self._read():
                return self._at < len(self._text)

    def _read(self) -> bool:
        if (more := next(self._chunks, None)) is not None:
            self._text, self._at = self._text[self._at :] + more, 0
        return more is not None

    def _problem(self, complaint: str) -> SettingsError:
        return SettingsError(f"{self._path}, record {self._count + 1}: {complaint}")


def _fields(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str | None]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield storable(prefix + name), None if value is None else _cell(value)


def _cell(value: Any) -> str:
    if isinstance(value, _Number):
        return unambiguous(str(value))
    return storable(value if isinstance(value, str) else _as_json(value))


def _as_json(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_json, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_as_json(k)}: {_as_json(v)}' for k, v in value.items())}}}"
    return value if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)
