"""Finds the records in a reply, and makes them ready for the raw table."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

from ..common import errors, exact_number, fingerprint, jsontext, times, with_fields
from ..common.records.columns import Values
from ..common.records.page_decoder import TransposedRecords
from .fields import AllowList, Path, path_of, value_at, with_value
from .layout import KEY, WHEN, Layout

# Of a Unix time below each size, how many microseconds one is. The ranges meet in 1973 and 5138.
_UNIX_UNITS = {10**11: 10**6, 10**14: 10**3, 10**17: 1}
_DIGITS = re.compile(r"\d{9,}(\.\d+)?")


def select(reply: Any, selector: str, *, may_be_one: bool = False) -> Sequence[Any]:
    """A record inside a list's item also gets that item's other fields, such as a bucket's time."""

    def found(value: Any, path: Path, around: dict[str, Any], is_in_list: bool) -> Sequence[Any]:
        if not path:
            if isinstance(value, dict) and may_be_one:
                value = [value]
            if not isinstance(value, list | TransposedRecords):
                raise _not_found(selector, value)
            return [around | r if isinstance(r, dict) else r for r in value] if around else value
        if isinstance(value, list):
            return [record for item in value for record in found(item, path, around, True)]
        if not isinstance(value, dict) or path[0] not in value:
            raise _not_found(selector, value)
        if value[path[0]] is None and not (value.get("error") or value.get("errors")):
            return []  # as some servers write an empty list
        own = {name: v for name, v in value.items() if is_in_list and name != path[0]}
        return found(value[path[0]], path[1:], around | own, is_in_list)

    return found(reply, path_of(selector), {}, False)


def _not_found(selector: str, value: Any) -> errors.PagingError:
    there = f"these fields: {', '.join(list(value)[:20])}" if isinstance(value, dict) else "no list"
    return errors.PagingError(
        f"The reply has no list at '{selector}'. Where that leads, it has {there}. Check "
        "data_selector."
    )


def moment_of(value: Any) -> datetime | None:
    """From ISO 8601, or from Unix seconds, milliseconds, microseconds or nanoseconds."""
    if isinstance(value, str) and not _DIGITS.fullmatch(value):
        return times.record_time(value)
    if (number := exact_number(value)) is None or not 10**8 < number < 10**20:
        return None
    unit = next((unit for size, unit in _UNIX_UNITS.items() if number < size), None)
    return times.record_time(
        times.EPOCH + timedelta(microseconds=int(number * unit if unit else number / 1000))
    )


class Preparer:
    def __init__(self, layout: Layout) -> None:
        self._key_paths, self._time = layout.key_paths, path_of(layout.endpoint.time)
        self._allowed = None if layout.kept is None else AllowList(layout.kept)
        self._hashed = {path_of(name): like for name, like in layout.endpoint.fingerprint.items()}

    @property
    def takes_columns(self) -> bool:
        """Whether events can go into the table without a look at each."""
        is_flat = [*map(len, self._key_paths), len(self._time)] == [1, 1]
        return is_flat and not self._hashed

    def time_of(self, record: Any) -> datetime | None:
        return moment_of(value_at(record, self._time))

    def key_of(self, record: Any) -> str | None:
        parts = [value_at(record, path) for path in self._key_paths]
        if len(parts) == 1 and type(parts[0]) is str:
            return parts[0]
        if all(part is None for part in parts) or any(type(part) in (dict, list) for part in parts):
            return None
        return str(parts[0]) if len(parts) == 1 else jsontext.dumps(parts)

    def cleaned(self, record: Any) -> Any:
        """Nothing else of it may reach a disk or a log."""
        if self._allowed:
            record = self._allowed.apply(record)
        for path, pattern in self._hashed.items():
            if isinstance(value := value_at(record, path), str) and fnmatchcase(value, pattern):
                record = with_value(record, path, fingerprint(value))
        return record

    def event(self, record: Any) -> Any:
        if type(record := self.cleaned(record)) is not dict:
            return record  # which is rejected
        own = {KEY: self.key_of(record), WHEN: self.time_of(record) or value_at(record, self._time)}
        return with_fields(record, **own) if KEY in record or WHEN in record else record | own

    def events(self, records: Sequence[Any]) -> Sequence[Any]:
        if isinstance(records, TransposedRecords):
            fields = records.fields
            if self._allowed:
                fields = self._allowed.of_columns(fields) or {}
            key, time = (
                fields.get(path[0], Values.of([])) for path in (*self._key_paths, self._time)
            )
            is_iso = time.types == {str} and times.record_time(time.items[0])
            if key.types and key.types <= {str, int} and is_iso and not {KEY, WHEN} & fields.keys():
                return _Events(records, fields | {KEY: key, WHEN: time}, self)
            records = records.as_sent()
        return list(map(self.event, records))


class _Events(TransposedRecords):
    def __init__(
        self, records: TransposedRecords, fields: dict[str, Values], preparer: Preparer
    ) -> None:
        self._records, self._fields, self._preparer = records, fields, preparer
        self.as_sent = lambda: list(map(preparer.event, records.as_sent()))

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        return self._preparer.event(self._records[index])

    @property
    def fields(self) -> dict[str, Values]:
        return self._fields
