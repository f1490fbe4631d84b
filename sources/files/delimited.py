"""CSV and its kin. Arrow parses the blocks that are plain, and Python those that are not."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ..common.core.errors import SettingsError
from .arrow_csv import ArrowCsv
from .decoding import Blocks
from .opening import LONGEST_ROW_MB, Source
from .sheet import HEAD_ROWS, EmptyFile, Likeness, Line, NotABill, Rows, Sheet, header_score

HEAD_BYTES = 256 << 10
BLOCK_BYTES = 12 << 20

_SEPARATORS = ",;\t|"
_CELL = {
    separator: re.compile(
        rf'(?: *+"((?:[^"]++|"")*+)" *+|(?! *+")([^{separator}\n]*+))([{separator}\n])'
    )
    for separator in _SEPARATORS
}
_BLANK_LINES = {separator: re.compile(rf"(?:[{separator} ]*+\n)++") for separator in _SEPARATORS}
_UNCLOSED = re.compile(r' *+"(?:[^"]++|"")*+\Z')


class _BadQuote(Exception):
    def __init__(self, *, may_close: bool) -> None:
        self.may_close = may_close
        """The text ends inside the quotes, so more of the file may close them."""


class DelimitedSheet(Sheet):
    separator: str

    def __init__(self, source: Source, likeness: Likeness, comment: re.Pattern[str] | None) -> None:
        super().__init__(source.path)
        self._blocks = Blocks(source.unpacked(), source.path)
        self._comment = comment
        self._line = 1
        self._head = self._next_block(HEAD_BYTES).decode()
        if self._blocks.ends_mid_line or len(self._head) < HEAD_BYTES // 2:
            self._head += self._next_block(HEAD_BYTES, after=self._head).decode()
        candidates = [(s, *row) for s in _SEPARATORS for row in islice(self._tried(s), HEAD_ROWS)]
        if not any(any(cells) for _, _, cells, _ in candidates):
            self._require_end()
            raise EmptyFile(self.path)
        self.separator, line, cells, end = max(
            (found for found in candidates if any(found[2])),
            key=lambda found: header_score(found[2], likeness),
        )
        self._take_header(line, cells)
        # Arrow takes a quote after a space for part of the text.
        self._is_padded = any((cell or "").startswith(" ") for cell in cells) or (
            f'{self.separator} "' in self._head[:end]
        )
        self._line += self._head.count("\n", 0, end)
        self._head = self._head[end:]

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        yield from self._gathered(self._careful(self._head, null_word))
        arrow = ArrowCsv(self.separator, len(self.header), _nulls(null_word))
        while block := self._next_block(BLOCK_BYTES):
            is_plain = not (self._is_padded or self._comment or self._blocks.ends_mid_line)
            if is_plain and (parsed := arrow.parse(block, self._line)):
                self._line, block = self._line + parsed.line_count, parsed.rest
                yield from parsed.rows.batches()
            yield from self._gathered(self._careful(block.decode(), null_word))

    def _require_end(self) -> None:
        block = self._head.encode()
        while block and not block.strip():
            block = self._next_block(BLOCK_BYTES)
        if block:
            raise NotABill(f"{self.path} has no header within the limit of {HEAD_ROWS} rows.")

    def _next_block(self, size: int, after: str = "") -> bytes:
        block = self._blocks.read(size, self._line + after.count("\n"))
        self.encoding_is_a_guess = self._blocks.encoding_is_a_guess
        return block

    def _tried(self, separator: str) -> Iterator[tuple[int, list[str | None], int]]:
        """The first rows under one separator. A line that makes no sense under it is skipped."""
        start, line = 0, 1
        while start < len(self._head):
            end = self._head.index("\n", start) + 1
            with suppress(_BadQuote):
                cells, end = self._row(self._head, start, separator, null_word=False)
                yield line, cells, end
            start, line = end, line + self._head.count("\n", start, end)

    def _careful(self, text: str, null_word: bool) -> Iterator[Line]:
        start = 0
        while start < len(text):
            if blank := _BLANK_LINES[self.separator].match(text, start):
                start, self._line = blank.end(), self._line + text.count("\n", start, blank.end())
                continue
            try:
                cells, end = self._row(text, start, self.separator, null_word)
            except _BadQuote as error:
                text, start = text[start:], 0
                may_grow = error.may_close and len(text) < LONGEST_ROW_MB << 20
                if not (may_grow and (more := self._next_block(HEAD_BYTES, after=text))):
                    raise SettingsError(
                        f"{self.where(self._line)}: a double quote is not closed, or has text "
                        "after it. Is the file cut short?"
                    ) from None
                text += more.decode()
                continue
            if self._blocks.ends_mid_line and end == len(text) and len(cells) < len(self.header):
                self.cut_line = self._line
            yield self._line, cells
            start, self._line = end, self._line + text.count("\n", start, end)

    def _row(
        self, text: str, start: int, separator: str, null_word: bool
    ) -> tuple[list[str | None], int]:
        """Python's own reader cannot tell NULL from "NULL"."""
        end = text.index("\n", start)
        nulls = _nulls(null_word)
        if self._comment and self._comment.match(text, start, end):
            return [], end + 1
        if text.find('"', start, end) < 0:
            return [None if c in nulls else c for c in text[start:end].split(separator)], end + 1
        cells: list[str | None] = []
        while found := _CELL[separator].match(text, start):
            quoted, bare, ending = found.groups()
            cells.append(
                quoted.replace('""', '"') if bare is None else None if bare in nulls else bare
            )
            start = found.end()
            if ending == "\n":
                return cells, start
        raise _BadQuote(may_close=bool(_UNCLOSED.match(text, start)))


def _nulls(null_word: bool) -> tuple[str, ...]:
    return ("", "NULL", " NULL") if null_word else ("",)
