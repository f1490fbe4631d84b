"""The output of COPY as Arrow batches, with no Python object made for any value."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.csv

_CHUNK_BYTES = 8 << 20


@contextmanager
def read_copy(copy_out: Callable[[Any], None], schema: pa.Schema) -> Iterator[pa.RecordBatchReader]:
    chunks = _Chunks()
    with ThreadPoolExecutor(1) as pool:
        copying = pool.submit(chunks.fill, copy_out)

        def batches() -> Iterator[pa.RecordBatch]:
            while chunk := chunks.ready.get():
                yield from _parsed(chunk, schema).to_batches()
            copying.result()

        try:
            yield pa.RecordBatchReader.from_batches(schema, batches())
        finally:
            chunks.abandon()


class _Chunks:
    """A file for psycopg2, which writes a whole row at a time."""

    def __init__(self) -> None:
        self.ready: queue.Queue[bytearray] = queue.Queue(2)
        """An empty one ends it."""
        self._rows = bytearray()
        self._abandoned = threading.Event()

    def fill(self, copy_out: Callable[[Any], None]) -> None:
        try:
            copy_out(self)
            if self._rows:
                self._put()
        finally:
            self.ready.put(bytearray())

    def write(self, row: bytes) -> None:
        self._rows += row
        if len(self._rows) >= _CHUNK_BYTES:
            self._put()

    def abandon(self) -> None:
        """Makes room for what is still to be put: at most one chunk, and the end."""
        self._abandoned.set()
        while not self.ready.empty():
            self.ready.get()

    def _put(self) -> None:
        if self._abandoned.is_set():
            raise InterruptedError
        self.ready.put(self._rows)
        self._rows = bytearray()


def _parsed(chunk: bytearray, schema: pa.Schema) -> pa.Table:
    # Arrow drops a byte order mark at the start, where it could be a value's first character.
    return pyarrow.csv.read_csv(
        pa.py_buffer(b"\xef\xbb\xbf" + chunk),
        pyarrow.csv.ReadOptions(
            column_names=schema.names, block_size=len(chunk) + 4, use_threads=False
        ),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=schema,
            null_values=[""],
            true_values=["t"],
            false_values=["f"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
