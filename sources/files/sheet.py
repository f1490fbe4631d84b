"""What every kind of file is read into: a header, and batches of cells as text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, zip_longest

import pyarrow as pa

from ..common.core.errors import SettingsError
from .opening import MOST_COLUMNS

HEAD_ROWS = 200
"""The header must be among these."""
_CELLS_PER_BATCH = 200_000
_ROWS_PER_BATCH = 50_000
# A joiner stays after a letter of another script: Persian words and emoji are spelled with them.
_INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u2060\ufeff]|(?<![^\x00-\x7f])[\u200c\u200d]+")

Line = tuple[int, Sequence[str | None]]
"""A row's cells, and the number of the line on which it starts."""
Likeness = Callable[[Sequence[str]], int]
"""How many of the wanted columns a row would name, if it were the header."""


class NotABill(SettingsError):
    """The file may be sound, but it is no table with the wanted columns."""


class EmptyFile(SettingsError):
    def __init__(self, path: str) -> None:
        super().__init__(f"{path} is empty.")


@dataclass(frozen=True)
class Rows:
    lines: pa.Array
    columns: Sequence[pa.Array]
    """Text, one for each cell of the header."""

    def __len__(self) -> int:
        return len(self.lines)

    def filter(self, keep: pa.Array) -> "Rows":
        return Rows(self.lines.filter(keep), [column.filter(keep) for column in self.columns])

    def batches(self) -> Iterator["Rows"]:
        """A row gains twenty columns on its way to the ledger, however short it was."""
        for start in range(0, len(self), _ROWS_PER_BATCH):
            part = slice(start, start + _ROWS_PER_BATCH)
            yield Rows(self.lines[part], [column[part] for column in self.columns])


class Sheet:
    header: list[str]
    header_line: int
    separator: str | None = None
    """Only text has one."""
    encoding_is_a_guess = False
    cut_line: int | None = None
    """The last line, if the file ends before its cells do."""
    _line_word, _column_word = "line", "column"

    def __init__(self, path: str) -> None:
        self.path = path

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        """Once. With `null_word`, an unquoted NULL is null."""
        raise NotImplementedError

    def where(self, line: int, column: str | None = None) -> str:
        """Line 0 is the header of a file that keeps its names apart from its rows."""
        row = f"{self.path}, {self._line_word} {line}" if line else self.path
        return f"{row}, {self._column_word} {column}" if column else row

    def member_at(self, line: int) -> str | None:
        """Only an archive of several tables has any."""
        return None

    def _take_header(self, line: int, cells: Sequence[str | None]) -> None:
        self.header, self.header_line = [cleaned(cell) for cell in cells], line
        if len(cells) > MOST_COLUMNS:
            raise SettingsError(
                f"{self.where(line)}: more than the limit of {MOST_COLUMNS} columns."
            )

    def _gathered(self, lines: Iterable[Line]) -> Iterator[Rows]:
        width, rest = len(self.header), (line for line in lines if any(line[1]))
        while batch := list(islice(rest, _CELLS_PER_BATCH // width)):
            for line, cells in batch:
                if len(cells) > width and any(map(cleaned, cells[width:])):
                    advice = f" Put a value that holds '{self.separator}' in double quotes."
                    raise SettingsError(
                        f"{self.where(line)}: more cells than columns."
                        + (advice if self.separator else "")
                    )
            columns = islice(zip_longest(range(width), *(cells for _, cells in batch)), width)
            yield Rows(
                pa.array([line for line, _ in batch], pa.int64()),
                [pa.array(column[1:], pa.string()) for column in columns],
            )


def cleaned(cell: str | None) -> str:
    text = cell or ""
    return (text if text.isascii() else _INVISIBLE.sub("", text)).strip()


def header_score(cells: Sequence[str | None], likeness: Likeness) -> tuple[int, int]:
    """The header is the first row that names most of the wanted columns, or else has most words."""
    names = [cleaned(cell) for cell in cells]
    return likeness(names), sum(any(map(str.isalpha, name)) for name in names)


@lru_cache(maxsize=4096)  # the search for the header asks about the same names on each row
def name_key(header: str) -> str:
    """Equal for `Valid From`, `validFrom` and `valid_from`."""
    return re.sub(r"[\s_-]+", "", header).casefold()
