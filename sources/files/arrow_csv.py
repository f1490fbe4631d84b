"""The blocks of a CSV file that Arrow reads as `delimited` would, and twenty times as fast."""

import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .sheet import Rows

_CHUNK_BYTES = 1 << 20  # Arrow goes over this much once for each column, so it should fit a cache


class Parsed(NamedTuple):
    rows: Rows
    line_count: int
    rest: bytes


class ArrowCsv:
    def __init__(self, separator: str, width: int, null_word: bool) -> None:
        self._separator = separator
        self._names = list(map(str, range(width)))
        self._nulls = ["", "NULL"] if null_word else [""]
        quoted = rf'(?<![^{separator}\n])(?:"[^"]*+")++(?=[{separator}\n])'
        self._well_quoted_rows = re.compile(rf'(?:[^"\n]*+(?:{quoted}[^"\n]*+)*+\n)*+'.encode())
        self._has_line_breaks = False

    def parse(self, block: bytes, first_line: int) -> Parsed | None:
        """Arrow would let a stray quote swallow rows. So either each line proves to be one row, or
        the quotes are checked first, which takes longer.
        """
        if not self._has_line_breaks and (parsed := self._parse(block, len(block), first_line)):
            return parsed
        self._has_line_breaks = True
        whole = self._well_quoted_rows.match(block)
        parsed = self._parse(block, whole.end(), first_line) if whole and whole.end() else None
        self._has_line_breaks = parsed is not None and parsed.line_count > len(parsed.rows)
        return parsed

    def _parse(self, block: bytes, end: int, first_line: int) -> Parsed | None:
        if not (columns := self._columns(block[:end])):
            return None
        heights = pa.repeat(1, len(columns[0]))
        for column in columns if self._has_line_breaks else ():
            if b"\n" in column.buffers()[2].to_pybytes():
                heights = pc.add(heights, pc.count_substring(column, "\n").fill_null(0))
        if (line_count := block.count(b"\n", 0, end)) != pc.sum(heights).as_py():
            return None
        lines = pc.subtract(pc.cumulative_sum(heights, start=first_line), heights)
        return Parsed(Rows(lines, columns), line_count, block[end:])

    def _columns(self, block: bytes) -> list[pa.Array] | None:
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block + b"\n"),  # an open quote on the last line swallows this one
                pyarrow.csv.ReadOptions(
                    column_names=self._names, block_size=_CHUNK_BYTES, use_threads=False
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=self._has_line_breaks,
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
        return [column.combine_chunks()[:-1] for column in table.columns]
