"""A table in a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...sources.common.core.errors import SettingsError, nearest
from ..files.reading import NotUnicode, decode_text, read_bytes

FILE_LIMIT_MB = 2
_LONGEST_CELL = 500
_SEPARATORS = ",;\t|"
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")


@dataclass(frozen=True)
class Cell:
    text: str
    where: str

    def problem(self, complaint: str) -> SettingsError:
        return SettingsError(f"{self.where}: {complaint}")


@dataclass(frozen=True)
class Sheet:
    rows: dict[int, dict[str, Cell]]
    """By line number. Every row has every required and optional column."""
    separator: str
    encoding_is_a_guess: bool


def read_sheet(path: Path, required: Collection[str], optional: Collection[str]) -> Sheet:
    data = read_bytes(path, FILE_LIMIT_MB)
    try:
        text, guessed = decode_text(data, path), False
    except NotUnicode:
        text, guessed = data.decode("cp1252", errors="replace"), True
    if text.startswith(("PK\x03\x04", "\xd0\xcf")):
        raise SettingsError(f"{path} is a workbook. Save it as CSV.")

    def likeness(cells: list[str]) -> int:
        return len({*map(_column_name, cells)} & {*required})

    # The header is the line that names most columns, under whichever separator.
    readings = {separator: list(_lines(text, separator, path)) for separator in _SEPARATORS}
    candidates = [(s, n, cells) for s, lines in readings.items() for n, cells in lines]
    if not candidates:
        raise SettingsError(f"{path} is empty. Its first line must be: {','.join(required)}")
    separator, header_line, header = max(candidates, key=lambda found: likeness(found[2]))
    names = [_column_name(cell) for cell in header]
    _check_header(names, required, optional, f"{path}, line {header_line}")

    rows = {}
    for line, cells in readings[separator]:
        if line <= header_line or [_column_name(cell) for cell in cells] == names:
            continue
        if any(cells[len(names) :]):
            raise SettingsError(
                f"{path}, line {line}: more cells than columns. Put a value that holds "
                f"'{separator}' in double quotes."
            )
        texts = dict(zip(names, cells, strict=False))
        rows[line] = {
            name: Cell(texts.get(name, ""), f"{path}, line {line}, column {name}")
            for name in (*required, *optional)
        }
        for cell in (cell for cell in rows[line].values() if len(cell.text) > _LONGEST_CELL):
            raise cell.problem(f"it is longer than the limit of {_LONGEST_CELL} characters.")
    return Sheet(rows, separator, guessed)


def _lines(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [_INVISIBLE.sub("", cell).strip() for cell in row]
            if any(cells) and not cells[0].startswith("#"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise SettingsError(f"{path}, line {line}: not CSV ({error}).") from None


def _column_name(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)).lower()


def _check_header(
    names: list[str], required: Collection[str], optional: Collection[str], where: str
) -> None:
    known = (*required, *optional)
    absent = [column for column in known if column not in names]
    for name in dict.fromkeys(filter(None, names)):
        if name in known and names.count(name) > 1:
            raise SettingsError(f"{where}: the column '{name}' appears twice.")
        # Other columns are notes; one that nearly is ours would be ignored by mistake.
        if name not in known and (meant := nearest(name, absent, cutoff=0.75)):
            raise SettingsError(f"{where}: unknown column '{name}'. Did you mean '{meant}'?")
    if missing := [name for name in required if name not in names]:
        raise SettingsError(f"{where}: the header lacks the column {', '.join(missing)}.")
