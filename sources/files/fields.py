"""One batch of a bill's rows, by what each column is for."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ..common import TEXT
from ..common.core.errors import SettingsError
from .amounts import Complain
from .layouts import Column, Layout
from .sheet import Rows, Sheet

_SPACES = " \t\n\u00a0\u202f\u200b\u200e\u200f\u2060\ufeff"


class Fields:
    def __init__(self, sheet: Sheet, layout: Layout, rows: Rows) -> None:
        self.rows = rows
        self._sheet, self._layout = sheet, layout
        self._texts: dict[str, pa.Array] = {}

    def __getitem__(self, role: str) -> pa.Array:
        """Trimmed, and null where it is blank or the file has no such column."""
        if role not in self._texts:
            found = list(map(self._cells, self._layout.columns.get(role, ())))
            self._texts[role] = pc.coalesce(*found) if found else pa.nulls(len(self.rows), TEXT)
        return self._texts[role]

    def filter(self, keep: pa.Array) -> "Fields":
        return Fields(self._sheet, self._layout, self.rows.filter(keep))

    def converted(self, role: str, convert: Callable[[str], str | None]) -> pa.Array:
        return each_distinct(self[role], convert)

    def complain(self, *roles: str) -> Complain:
        def error(text: str, complaint: str) -> SettingsError:
            places = ((pc.index(self[role], text).as_py(), role) for role in roles)
            row, role = min(place for place in places if place[0] >= 0)
            return self.problem(row, role, f"'{text[:80]}' {complaint}")

        return error

    def require(self, role: str, values: pa.Array, advice: str = "") -> None:
        if values.null_count:
            row = pc.index(values.is_null(), True).as_py()
            raise self.problem(row, role, f"it is empty.{advice}")

    def header(self, role: str) -> str | None:
        """None if the file has no such column."""
        columns = self._layout.columns.get(role)
        return self._sheet.header[columns[0].place] if columns else None

    def problem(self, row: int, role: str, complaint: str) -> SettingsError:
        where = self._sheet.where(self.rows.lines[row].as_py(), self.header(role))
        return SettingsError(f"{where}: {complaint}")

    def _cells(self, column: Column) -> pa.Array:
        cells = self.rows.columns[column.place]
        if column.tag:
            cells = each_distinct(cells, partial(_tag, column.tag))
        if _is_uniform(cells):
            return each_distinct(cells, lambda text: text.strip(_SPACES) or None)
        data = (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
        if not data.isascii():
            cells = pc.utf8_trim(cells, _SPACES)
        elif any(space in data for space in b" \t\n"):
            cells = pc.ascii_trim(cells, " \t\n")
        is_blank = pc.equal(cells, "")
        return pc.if_else(is_blank, None, cells) if is_blank.true_count else cells


def each_distinct(texts: pa.Array, convert: Callable[[str], str | None]) -> pa.Array:
    if _is_uniform(texts):
        first = texts[0].as_py()
        same = first is None or (converted := convert(first)) == first
        return texts if same else pa.repeat(pa.scalar(converted, TEXT), len(texts))
    coded = texts.dictionary_encode()
    return pa.array(map(convert, coded.dictionary.tolist()), TEXT).take(coded.indices)


def _is_uniform(texts: pa.Array) -> bool:
    """As a bill's payer, currency and period are. Comparing is far quicker than hashing."""
    return bool(len(texts) and texts[0] == texts[-1] and texts[1:].equals(texts[:-1]))


def _tag(key: str, tags: str) -> str | None:
    with suppress(ValueError, RecursionError):
        # Azure leaves out the braces in some exports.
        text = tags if tags.lstrip().startswith("{") else f"{{{tags}}}"
        found = json.loads(text, parse_float=str)
        # People tag by hand. If one row has several spellings, the one that was asked for wins.
        spellings = (name for name in found if name.strip().casefold() == key.casefold())
        values = (found.get(name) for name in (key, *sorted(spellings)))
        return next((str(value) for value in values if value not in (None, "")), None)
    return None
