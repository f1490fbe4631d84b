"""Appends more rows than fit in memory."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ...sources.common import Table
from .changes import Append, Change
from .loader import FULL_BYTES, Loader


def append_batches(loader: Loader, batches: Iterable[tuple[Table, pa.Table]]) -> None:
    """Small tables share a load, since each has a fixed cost."""
    held: dict[Table, list[pa.Table]] = {}
    rows = size = 0
    for table, batch in batches:
        held.setdefault(table, []).append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= loader.rows_per_load or size >= FULL_BYTES:
            _append(loader, held)
            rows = size = 0
    _append(loader, held)


def append_files(
    loader: Loader,
    table: Table,
    files: Sequence[Path],
    on_rows: Callable[[int], None],
) -> None:
    """Those of a `Spool`. `on_rows` is told of the rows that are next to be loaded."""
    small = []
    for file in files:
        row_count = pq.read_metadata(file).num_rows
        if loader.streams_parquet and row_count >= loader.rows_per_load:
            on_rows(row_count)
            free_memory()
            loader.append_file(table, file, row_count)
        else:
            small.append(file)

    def batches() -> Iterator[tuple[Table, pa.Table]]:
        for file in small:
            with pq.ParquetFile(file) as reader:
                for group in range(reader.num_row_groups):
                    rows = reader.read_row_group(group, use_threads=False)
                    on_rows(len(rows))
                    yield table, pa.table(rows.columns, rows.column_names)

    append_batches(loader, batches())


def _append(loader: Loader, held: dict[Table, list[pa.Table]]) -> None:
    """Empties `held`, and frees its memory."""
    changes: dict[Table, Change] = {}
    for table in list(held):
        rows = pa.concat_tables(held.pop(table), promote_options="default")
        changes[table] = Append(table, rows, rows.schema.empty_table())
        del rows
    loader.load(changes)
    free_memory()


def free_memory() -> None:
    gc.collect()  # dlt leaves cycles that hold on to the rows
    pa.default_memory_pool().release_unused()
