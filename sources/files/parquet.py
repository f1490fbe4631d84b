"""Parquet. Its values become text without loss, so that every file goes the same way from there."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..common.core.errors import SettingsError
from .cells import AMBIGUOUS_WITH_POINT
from .opening import LONGEST_ROW_MB, Source
from .sheet import Rows, Sheet

MOST_ROWS = 100_000_000
_CELLS_PER_BATCH = 1_000_000
_BYTES_PER_BATCH = 24 << 20
_MOST_VALUES_PER_CELL = 10_000
_LONG_TEXT = 4_096
# Texts that each share their start with the last are whole in memory before they can be measured.
_PREFIXED, _PREFIXED_ROWS = "DELTA_BYTE_ARRAY", 64

_as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode


class ParquetSheet(Sheet):
    _line_word = "row"

    def __init__(self, source: Source) -> None:
        super().__init__(source.path)
        self._source = source
        with self._reading():
            metadata = pq.read_metadata(source.stored)
            if metadata.num_rows > MOST_ROWS:
                raise SettingsError(f"{self.path} has more than the limit of {MOST_ROWS:,} rows.")
            groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
            source.require_within_limit(sum(group.total_byte_size for group in groups))
            chunks = [(g.column(n), g.num_rows) for g in groups for n in range(g.num_columns)]
            for chunk, rows in chunks:
                self._require_small_cells(chunk, rows)
            self._batch_rows = _batch_rows(chunks, metadata.num_columns)
            # As dictionaries, so that a text which is stored once is not yet there on every row.
            coded = {c.path_in_schema for c, _ in chunks if c.has_dictionary_page}
            coded -= {c.path_in_schema for c, _ in chunks if _PREFIXED in c.encodings}
            self._file = pq.ParquetFile(
                source.stored,
                metadata=metadata,
                read_dictionary=sorted(coded),
                buffer_size=1 << 18,
                pre_buffer=False,
            )
        self._take_header(0, self._file.schema_arrow.names)

    def batches(self, *, null_word: bool = False) -> Iterator[Rows]:
        done = unpacked = in_long_texts = 0
        with self._reading():
            for batch in self._file.iter_batches(self._batch_rows, use_threads=False):
                sizes = reduce(pc.add, map(_text_bytes, batch.columns))
                if (row := pc.index(pc.greater(sizes, LONGEST_ROW_MB << 20), True).as_py()) >= 0:
                    raise self._too_long(done + row + 1)
                self._source.require_within_limit(unpacked := unpacked + pc.sum(sizes).as_py())
                # Short texts that repeat are what Parquet is for, and may pack to nearly nothing.
                in_long_texts += pc.sum(sizes.filter(pc.greater(sizes, _LONG_TEXT))).as_py() or 0
                self._source.require_usual_ratio(in_long_texts, self._source.size)
                for part in _within_bytes(batch, sizes):
                    lines = pc.cumulative_sum(pa.repeat(1, len(part)), start=done)
                    done += len(part)
                    yield Rows(lines, list(map(_text, part.columns)))

    def _require_small_cells(self, chunk: pq.ColumnChunkMetaData, rows: int) -> None:
        """As far as shows before any is read."""
        size, rows = chunk.total_uncompressed_size, max(rows, 1)
        if size > (rows * LONGEST_ROW_MB << 20) or chunk.num_values > rows * _MOST_VALUES_PER_CELL:
            raise self._too_long(0)
        self._source.require_usual_ratio(size, chunk.total_compressed_size)

    def _too_long(self, row: int) -> SettingsError:
        return SettingsError(
            f"{self.where(row)}: a row is longer than the limit of {LONGEST_ROW_MB} MB, or has "
            f"more than {_MOST_VALUES_PER_CELL:,} values in a cell."
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise SettingsError(f"{self.path} is not readable Parquet: {error}") from None


def _batch_rows(chunks: Sequence[tuple[pq.ColumnChunkMetaData, int]], columns: int) -> int:
    most = _CELLS_PER_BATCH // max(columns, 20)
    for chunk, rows in chunks:
        size = max(chunk.total_uncompressed_size, 8 * chunk.num_values, 1)
        most = min(most, max(rows * _BYTES_PER_BATCH // size, 1) if rows else most)
        if _PREFIXED in chunk.encodings:
            most = min(most, max(8 * _BYTES_PER_BATCH // size, _PREFIXED_ROWS))
    return most


def _text_bytes(values: pa.Array) -> pa.Array:
    """For each row, without writing out what a dictionary holds."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _text_bytes(values.dictionary).take(values.indices).fill_null(0)
    if pa.types.is_struct(kind) and kind.num_fields:
        return reduce(pc.add, map(_text_bytes, values.flatten()))
    if hasattr(values, "offsets"):  # a list or a map
        sums = pc.cumulative_sum(pc.add(_text_bytes(values.values), 1))
        ends = pa.concat_arrays([pa.array([0]), sums]).take(values.offsets)
        return pc.subtract(ends[1:], ends[:-1])
    if kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return pc.binary_length(values).cast(pa.int64()).fill_null(0)
    return pa.repeat(0, len(values))


def _within_bytes(batch: pa.RecordBatch, sizes: pa.Array) -> Iterator[pa.RecordBatch]:
    start = 0
    for part in pc.value_counts(pc.divide(pc.cumulative_sum(sizes), _BYTES_PER_BATCH)).to_pylist():
        yield batch.slice(start, part["counts"])
        start += part["counts"]


def _is_text(kind: pa.DataType) -> bool:
    return bool((kind.value_type if pa.types.is_dictionary(kind) else kind) == pa.string())


def _text(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_map(kind) and _is_text(kind.key_type) and _is_text(kind.item_type):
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
    first, last = maps.offsets[0].as_py(), maps.offsets[-1].as_py()
    for texts in (maps.keys, maps.items):
        coded = texts[first:last].cast(pa.string()).dictionary_encode(null_encoding="encode")
        distinct = pa.array(map(_as_json, coded.dictionary.tolist()), pa.string())
        quoted.append(distinct.take(coded.indices))
    offsets = pc.subtract(maps.offsets, first).cast(pa.int32())
    pairs = pa.ListArray.from_arrays(offsets, pc.binary_join_element_wise(*quoted, ": "))
    inner = pc.binary_join(pairs, ", ")
    return pc.binary_join_element_wise("{", pc.if_else(pc.equal(inner, ""), None, inner), "}", "")
