"""A small table that the user keeps by hand, such as the rate card, cell by cell."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ....sources.common.core.errors import SettingsError
from ....sources.files import cells
from ....sources.files.cells import Cell
from ....sources.files.reader import open_sheet
from ....sources.files.sheet import Sheet, cleaned, name_key
from ..exchange_rates import is_convertible
from ..tags import PREFIX
from .columns import ignored_columns, require_distinct

log = logging.getLogger("usagehouse")

ALWAYS, FOREVER = date(1970, 1, 1), date(2149, 1, 1)
"""As wide as every engine's dates are."""
VALIDITY = ("valid_from", "valid_to")
_LONGEST_CELL = 500
# A subject such as #support is no comment, and neither is an invoice's id that starts with #.
_COMMENT = re.compile(r"\s*#(\s|[^,;\t|]*$)")

Warn = Callable[[str], object]


class OtherKindOfFile(SettingsError):
    """Its header is too unlike the one that was expected to be a slip."""


@dataclass(frozen=True)
class Spreadsheet:
    sheet: Sheet
    rows: dict[int, dict[str, str]]
    """By line number. Every row has every required and optional column."""

    def cell(self, line: int, column: str) -> Cell:
        return Cell(self.rows[line][column], self.sheet.where(line, column))

    def filled(self, line: int, column: str) -> Cell:
        if not (cell := self.cell(line, column)).text:
            raise cell.problem("it is empty.")
        return cell

    def decimal_mark(self, numbers: Iterable[str]) -> str | None:
        return cells.decimal_mark(numbers) or ("." if self.sheet.separator == "," else None)

    def validity(self, line: int) -> tuple[date, date]:
        """A row's first and last day. A user may write 1900 or 9999 for an open end."""
        start, end = self.cell(line, "valid_from"), self.cell(line, "valid_to")
        first = cells.day(start) if start.text else date.min
        last = cells.day(end, last=True) if end.text else date.max
        if last < first:
            raise end.problem(f"{last} is before the valid_from, {first}.")
        return bounded(first), bounded(last)

    def warn_if_guessed(self, *columns: str) -> None:
        """Of the first text that would be wrong if the file's code page is not the one assumed."""
        if not self.sheet.encoding_is_a_guess:
            return
        for line, row in self.rows.items():
            for cell in (self.cell(line, name) for name in columns if not row[name].isascii()):
                advice = "If that is wrong, save the file as UTF-8."
                log.warning("%s: read as '%s'. %s", cell.where, cell.text, advice)
                return


def bounded(day: date) -> date:
    return min(max(day, ALWAYS), FOREVER)


def currency_code(cell: Cell, own_currencies: Collection[str]) -> str:
    code = cell.text.upper()
    if code not in own_currencies and not is_convertible(code):
        raise cell.problem(
            f"'{cell.text}' is not a code that the ECB quotes, like USD. For another, give its "
            "rate under [usagehouse.units_per_usd]."
        )
    return code


def read_spreadsheet(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    *,
    conditions: Sequence[str],
    limit_mb: int,
    warn: Warn,
    comment: re.Pattern[str] = _COMMENT,
    tags: Sequence[str] | None = None,
    may_be_other: bool = False,
) -> Spreadsheet:
    """`conditions` are the columns that say what a row applies to, and so are any `tags`."""
    optional, conditions = (*optional, *(tags or ())), (*conditions, *(tags or ()))
    known = {name_key(name): name for name in (*required, *optional)}

    def likeness(header: Sequence[str]) -> int:
        return len({*map(name_key, header)} & known.keys())

    with open_sheet(path, limit_mb, likeness, comment) as sheet:
        names = [known.get(name_key(text), text) for text in sheet.header]
        if may_be_other and len(missing := [n for n in required if n not in names]) > 1:
            where = sheet.where(sheet.header_line)
            raise OtherKindOfFile(f"{where}: the header lacks the columns {', '.join(missing)}.")
        for name in (name for name in names if name.lower().startswith(PREFIX)):
            if tags is not None and name not in tags:
                raise SettingsError(
                    f"{sheet.where(sheet.header_line)}: there is no tag {name}. Add "
                    f'"{name[len(PREFIX) :]}" to the list `tags` under [usagehouse].'
                )
        ignored = ignored_columns(names, required, optional, sheet.where(sheet.header_line))
        lines = _lines(sheet, comment)
    for place, name in enumerate(names):
        if not name and any(texts[place] for texts in lines.values()):
            names[place] = f"column {place + 1}"
            ignored.append(names[place])
    blank = dict.fromkeys(known.values(), "")
    rows = {line: blank | dict(zip(names, texts, strict=True)) for line, texts in lines.items()}
    require_distinct(rows, conditions, ignored, sheet.path)
    for name in ignored:
        warn(
            f"{path}: the column '{name}' is not understood, so it limits no rule. If it is only "
            f"a remark, call it Notes. A rule's conditions are: {', '.join(conditions)}."
        )

    found = Spreadsheet(sheet, {n: {name: row[name] for name in blank} for n, row in rows.items()})
    for line, row in found.rows.items():
        for name in (name for name, text in row.items() if len(text) > _LONGEST_CELL):
            complaint = f"it is longer than the limit of {_LONGEST_CELL} characters."
            raise found.cell(line, name).problem(complaint)
    return found


def _lines(sheet: Sheet, comment: re.Pattern[str]) -> dict[int, list[str]]:
    keys, lines = list(map(name_key, sheet.header)), {}
    for batch in sheet.batches():
        columns = (map(cleaned, column.tolist()) for column in batch.columns)
        for line, *texts in zip(batch.lines.tolist(), *columns, strict=True):
            is_header = name_key(texts[0]) == keys[0] and list(map(name_key, texts)) == keys
            if any(texts) and not is_header and not comment.match(f"{texts[0]},"):
                lines[line] = texts
    return lines
