"""The blocks of a CSV file that Arrow reads as `delimited` would, and twenty times as fast."""

import io
import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .sheet import Rows

_CHUNK_BYTES = 1 << 20  # Arrow goes over this much once for each column, so it should fit a cache
_SHORTEST_ROW = 8
_FEW_BREAKS = 0.1


class Parsed(NamedTuple):
    rows: Rows
    line_count: int
    rest: bytes


class ArrowCsv:
    def __init__(self, separator: str, width: int, nulls: Sequence[str]) -> None:
        self._separator = separator
        self._names = list(map(str, range(width)))
        self._nulls = list(nulls)
        quoted = rf'(?<![^{separator}])(?:"[^"]*+")++(?![^{separator}])'
        self._well_quoted_row = re.compile(rf'[^"\n]*+(?:{quoted}[^"\n]*+)*+'.encode())
        self._line_breaks = 0.0
        """The share of the last block's lines that end inside a cell."""

    def parse(self, block: bytes, first_line: int) -> Parsed | None:
        """Arrow would let a stray quote swallow rows. So every line must be accounted for, and a
        row of several lines must have its quotes in order.
        """
        parsed = None
        if self._line_breaks < _FEW_BREAKS:  # so the block is likely to end with a row
            parsed = self._parse(block, len(block), first_line, bool(self._line_breaks))
        if not parsed and (end := _last_end_outside_quotes(block)):
            parsed = self._parse(block, end, first_line, has_breaks=True)
        self._line_breaks = 1 - len(parsed.rows) / parsed.line_count if parsed else 0
        return parsed

    def _parse(self, block: bytes, end: int, first_line: int, has_breaks: bool) -> Parsed | None:
        line_count = _count(block[:end], b"\n")
        # Arrow would make a whole row of each blank line.
        is_mostly_blank = line_count * max(len(self._names), _SHORTEST_ROW) > end
        if is_mostly_blank or not (columns := self._columns(memoryview(block)[:end], has_breaks)):
            return None
        heights = pa.repeat(1, len(columns[0]))
        # A quote that is left open on the last line leaves that line's end in the last column.
        for column in columns if has_breaks else columns[-1:]:
            if b"\n" in column.buffers()[2].to_pybytes():
                heights = pc.add(heights, pc.count_substring(column, "\n").fill_null(0))
        if line_count != pc.sum(heights).as_py():
            return None
        starts = pc.subtract(pc.cumulative_sum(heights), heights)
        if line_count > len(heights) and not self._are_well_quoted(block, starts, heights):
            return None
        return Parsed(Rows(pc.add(starts, first_line), columns), line_count, block[end:])

    def _are_well_quoted(self, block: bytes, starts: pa.Array, heights: pa.Array) -> bool:
        lines, passed, is_tall = io.BytesIO(block), 0, pc.greater(heights, 1)
        tall = zip(starts.filter(is_tall).tolist(), heights.filter(is_tall).tolist(), strict=True)
        for start, height in tall:
            row = b"".join(islice(lines, start - passed, start - passed + height))
            if not self._well_quoted_row.fullmatch(row, 0, len(row) - 1):
                return False
            passed = start + height
        return True

    def _columns(self, block: memoryview, has_breaks: bool) -> list[pa.Array] | None:
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(
                    column_names=self._names, block_size=_CHUNK_BYTES, use_threads=False
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=has_breaks,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(self._names, pa.string()),
                    null_values=self._nulls,
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return [column.combine_chunks() for column in table.columns]


def _last_end_outside_quotes(block: bytes) -> int:
    end, quotes = len(block), block.count(b'"')
    while quotes % 2:
        start = block.rfind(b"\n", 0, end - 1) + 1
        end, quotes = start, quotes - block.count(b'"', start, end)
    return end


def _count(block: bytes, rare: bytes) -> int:
    """Twice as fast as `bytes.count`, which looks at one byte at a time."""
    return len(block) - len(block.replace(rare, b""))
