"""Keeps rows on disk until they are loaded."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from ...sources.common import Table
from ..files.paths import temp_root
from .dlt_schema import file_schema
from .errors import WarehouseError

# A file is one load, and its writer and reader each hold a description of every batch's columns.
_BATCHES_PER_FILE = 96
# Past this, a column's values hardly repeat, and looking for repeats costs more than it saves.
_DICTIONARY_BYTES = 64 << 10


class Spool:
    """Parquet files that dlt can load into `table` without writing them again."""

    def __init__(self, table: Table, stem: Path) -> None:
        self.files: list[Path] = []
        self._table, self._stem = table, stem
        self._writer: pq.ParquetWriter | None = None
        self._batches = 0
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._thread, _explaining_errors():
            try:
                self._wait()
            finally:
                self._finish_file()

    def write(self, rows: pa.Table) -> None:
        """Returns while these rows are being written, once the last ones are."""
        self._wait()
        self._pending = self._thread.submit(self._write, rows)

    def _wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            pending.result()

    def _write(self, rows: pa.Table) -> None:
        declared = {n: t for n, t in self._table.all_columns.items() if n in rows.column_names}
        rows = pa.concat_tables(
            [pa.schema(declared).empty_table(), rows], promote_options="default"
        )
        schema = file_schema(rows.schema, self._table.full_key)
        with _explaining_errors():
            self._writer_for(schema).write_table(pa.table(rows.columns, schema))
        self._batches += 1

    def _writer_for(self, schema: pa.Schema) -> pq.ParquetWriter:
        if not self._writer or self._writer.schema != schema or self._batches == _BATCHES_PER_FILE:
            self._finish_file()
            self.files.append(Path(f"{self._stem}-{len(self.files)}.parquet"))
            self._writer = pq.ParquetWriter(
                self.files[-1],
                schema,
                compression="lz4",
                dictionary_pagesize_limit=_DICTIONARY_BYTES,
                write_statistics=False,
            )
        return self._writer

    def _finish_file(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer, self._batches = None, 0


def with_value(table: Table, files: Sequence[Path], column: str, value: object) -> list[Path]:
    """Writes a spool's files again, with another value in one column."""
    with Spool(table, files[0].with_suffix("")) as spool:
        for file in files:
            with pq.ParquetFile(file) as reader:
                for rows in map(reader.read_row_group, range(reader.num_row_groups)):
                    values = pa.repeat(pa.scalar(value, rows[column].type), len(rows))
                    spool.write(rows.set_column(rows.column_names.index(column), column, values))
            file.unlink()
    return spool.files


@contextmanager
def _explaining_errors() -> Iterator[None]:
    """Arrow does not say where, and the warehouse's own disk may have plenty of room."""
    try:
        yield
    except OSError as error:
        raise WarehouseError(
            f"Cannot write working files in {temp_root()}: "
            f"{os.strerror(error.errno) if error.errno else error}. Nothing was imported. "
            "Make room there, or set TMPDIR to another folder."
        ) from None
