"""Appends more rows than fit in memory."""

import gc
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...sources.common import Table
from .changes import Append, Change
from .dlt_schema import file_resource
from .loader import FULL_BYTES, load, run_pipeline
from .session import Session


def append_batches(
    session: Session, batches: Iterable[tuple[Table, pa.Table]], rows_per_load: int
) -> None:
    """Small tables share a load, since each has a fixed cost."""
    held: dict[Table, list[pa.Table]] = {}
    rows = size = 0
    for table, batch in batches:
        held.setdefault(table, []).append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= rows_per_load or size >= FULL_BYTES:
            _append(session, held)
            rows = size = 0
    _append(session, held)


def append_files(
    session: Session,
    table: Table,
    files: Sequence[Path],
    rows_per_load: int,
    on_rows: Callable[[int], None],
) -> None:
    """Those of a `Spool`. `on_rows` is told of the rows that are next to be loaded."""
    small = []
    for file in files:
        row_count = pq.read_metadata(file).num_rows
        if session.streams_parquet and row_count >= rows_per_load:
            on_rows(row_count)
            _append_file(session, table, file, row_count)
        else:
            small.append(file)

    def batches() -> Iterator[tuple[Table, pa.Table]]:
        for file in small:
            with pq.ParquetFile(file) as reader:
                for group in range(reader.num_row_groups):
                    rows = reader.read_row_group(group, use_threads=False)
                    on_rows(len(rows))
                    yield table, pa.table(rows.columns, rows.column_names)

    append_batches(session, batches(), rows_per_load)


def _append_file(session: Session, table: Table, file: Path, row_count: int) -> None:
    nothing = pq.read_schema(file).empty_table()
    resource = file_resource(Append(table, nothing, nothing), file, row_count)
    session.expect_load(row_count)
    _free_memory()
    with tempfile.TemporaryDirectory(dir=session.working_folder) as folder:
        run_pipeline(session, [resource], {table: nothing.schema}, folder)


def _append(session: Session, held: dict[Table, list[pa.Table]]) -> None:
    """Empties `held`, and frees its memory."""
    changes: dict[Table, Change] = {}
    for table in list(held):
        rows = pa.concat_tables(held.pop(table), promote_options="default")
        changes[table] = Append(table, rows, rows.schema.empty_table())
        del rows
    load(session, changes)
    _free_memory()


def _free_memory() -> None:
    gc.collect()  # dlt leaves cycles that hold on to the rows
    pa.default_memory_pool().release_unused()
