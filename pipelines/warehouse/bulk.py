"""Appends more rows to one table than fit in memory."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...sources.common import Table
from .changes import Append
from .dlt_schema import file_resource, file_schema
from .loader import append, run_pipeline
from .session import Session

_BYTES_IN_MEMORY = 120 << 20
_ROWS_PER_FILE = 1_000_000


def append_all(
    session: Session, table: Table, columns: pa.Schema, batches: Iterator[pa.Table], most_rows: int
) -> Iterator[int]:
    """Yields the number of rows after each load. `most_rows` are held in memory for one."""
    if session.streams_parquet:
        yield from _through_files(session, table, columns, batches)
        return
    held: list[pa.Table] = []
    for batch in batches:
        held.append(batch)
        rows = sum(map(len, held))
        if rows >= most_rows or sum(part.nbytes for part in held) >= _BYTES_IN_MEMORY:
            append(session, {table: held})
            yield rows
    if rows := sum(map(len, held)):
        append(session, {table: held})
        yield rows


def _through_files(
    session: Session, table: Table, columns: pa.Schema, batches: Iterator[pa.Table]
) -> Iterator[int]:
    """Large loads keep all of the engine's threads busy. The next file is written meanwhile."""
    schema, nothing = file_schema(columns, table.full_key), columns.empty_table()
    change, numbers = Append(table, nothing, nothing), count()

    def write(folder: str) -> tuple[Path, int]:
        file, rows = Path(folder, str(next(numbers))), 0
        with pq.ParquetWriter(file, schema, compression=None, write_statistics=False) as writer:
            while rows < _ROWS_PER_FILE and (batch := next(batches, None)) is not None:
                whole = pa.concat_tables([nothing, batch], promote_options="default")
                writer.write_table(pa.table(whole.columns, schema))
                rows += len(batch)
        return file, rows

    with (
        tempfile.TemporaryDirectory(dir=session.working_folder) as folder,
        ThreadPoolExecutor(1) as pool,
    ):
        file, rows = write(folder)
        while rows:
            upcoming = pool.submit(write, folder)
            session.expect_load(rows)
            with tempfile.TemporaryDirectory(dir=folder) as own:
                run_pipeline(session, [file_resource(change, file, rows)], {table: columns}, own)
            file.unlink(missing_ok=True)
            yield rows
            file, rows = upcoming.result()
