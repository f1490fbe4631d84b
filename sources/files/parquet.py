"""Parquet. Its values become text without loss, so that every file goes the same way from there."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..common.core.errors import SettingsError
from .cells import AMBIGUOUS_WITH_POINT
from .opening import Source
from .sheet import Rows, Sheet

MOST_ROWS = 100_000_000
_CELLS_PER_BATCH = 1_000_000

_as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode


class ParquetSheet(Sheet):
    def __init__(self, source: Source) -> None:
        super().__init__(source.path)
        self._source = source
        with self._reading():
            self._file = pq.ParquetFile(source.stored, buffer_size=1 << 18, pre_buffer=False)
            groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
            source.require_within_limit(sum(group.total_byte_size for group in groups))
        if self._file.metadata.num_rows > MOST_ROWS:
            raise SettingsError(f"{self.path} has more than the limit of {MOST_ROWS:,} rows.")
        self._take_header(0, self._file.schema_arrow.names)

    def where(self, line: int, column: str | None = None) -> str:
        return f"{self.path}{f', row {line}' * bool(line)}{f', column {column}' * bool(column)}"

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        done = unpacked = 0
        size = _CELLS_PER_BATCH // max(len(self.header), 20)
        with self._reading():
            for batch in self._file.iter_batches(size, use_threads=False):
                self._source.require_within_limit(unpacked := unpacked + batch.nbytes)
                lines = pc.cumulative_sum(pa.repeat(1, len(batch)), start=done)
                done += len(batch)
                yield Rows(lines, list(map(_text, batch.columns)))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise SettingsError(f"{self.path} is not readable Parquet: {error}") from None


def _text(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_map(kind) and kind.key_type == kind.item_type == pa.string():
        return _tags(values)
    if pa.types.is_nested(kind):
        items = values.to_pylist(maps_as_pydicts="lossy")
        return pa.array([_as_json(item) if item else None for item in items], pa.string())
    if pa.types.is_timestamp(kind):  # as the wall clock of its own zone, with the offset
        values = values.cast(pa.timestamp("us", kind.tz), safe=False)
    text = values.cast(pa.string())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return pc.replace_substring_regex(text, AMBIGUOUS_WITH_POINT.pattern, r"\00")
    return pc.replace_substring(text, "\0", "\ufffd")


def _tags(maps: pa.MapArray) -> pa.Array:
    """As JSON objects. AWS has some on every row, and few different keys and values."""
    quoted = []
    for texts in (maps.keys, maps.items):
        coded = texts.dictionary_encode(null_encoding="encode")
        distinct = pa.array(map(_as_json, coded.dictionary.tolist()), pa.string())
        quoted.append(distinct.take(coded.indices))
    pairs = pa.ListArray.from_arrays(maps.offsets, pc.binary_join_element_wise(*quoted, ": "))
    inner = pc.binary_join(pairs, ", ")
    return pc.binary_join_element_wise("{", pc.if_else(pc.equal(inner, ""), None, inner), "}", "")
