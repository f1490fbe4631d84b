"""A small table that the user keeps by hand, such as the rate card, cell by cell."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...sources.common.core.errors import SettingsError, nearest
from ...sources.files.cells import Cell
from ...sources.files.reader import open_sheet
from ...sources.files.sheet import Sheet, cleaned, name_key

log = logging.getLogger("usagehouse")

_LONGEST_CELL = 500


@dataclass(frozen=True)
class Spreadsheet:
    sheet: Sheet
    rows: dict[int, dict[str, str]]
    """By line number. Every row has every required and optional column."""

    def cell(self, line: int, column: str) -> Cell:
        return Cell(self.rows[line][column], self.sheet.where(line, column))

    def warn_if_guessed(self, *columns: str) -> None:
        """Of the first text that would be wrong if the file's code page is not the one assumed."""
        for line, row in self.rows.items() if self.sheet.encoding_is_a_guess else ():
            for cell in (self.cell(line, name) for name in columns if not row[name].isascii()):
                advice = "If that is wrong, save the file as UTF-8."
                log.warning("%s: read as '%s'. %s", cell.where, cell.text, advice)
                return


def read_spreadsheet(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    *,
    limit_mb: int,
    comment: re.Pattern[str],
) -> Spreadsheet:
    known = {name_key(name): name for name in (*required, *optional)}

    def likeness(cells: Sequence[str]) -> int:
        return len({*map(name_key, cells)} & known.keys())

    with open_sheet(path, limit_mb, likeness, comment) as sheet:
        keys = list(map(name_key, sheet.header))
        names = [known.get(key, text.lower()) for key, text in zip(keys, sheet.header, strict=True)]
        _check_header(names, required, optional, sheet.where(sheet.header_line))
        found = Spreadsheet(sheet, {})
        for batch in sheet.batches():
            columns = (map(cleaned, column.tolist()) for column in batch.columns)
            for line, *cells in zip(batch.lines.tolist(), *columns, strict=True):
                is_header = name_key(cells[0]) == keys[0] and list(map(name_key, cells)) == keys
                if any(cells) and not is_header and not comment.match(f"{cells[0]},"):
                    texts = dict(zip(names, cells, strict=True))
                    found.rows[line] = {name: texts.get(name, "") for name in known.values()}
    for line, row in found.rows.items():
        for name in (name for name, text in row.items() if len(text) > _LONGEST_CELL):
            complaint = f"it is longer than the limit of {_LONGEST_CELL} characters."
            raise found.cell(line, name).problem(complaint)
    return found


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
