"""Every DuckDB that Usagehouse opens works within a memory limit, and spills to disk past it."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from ..files.paths import temp_root
from .dialect import DUCKDB

NO_DOWNLOADS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False
}
THREADS = min(4, os.cpu_count() or 1)
_USUAL_COLUMNS = 40
_THREADS_FOR_WIDE_TABLES = 2  # with more, the import of a cloud's bill takes over 700 MB


@contextmanager
def memory_limited(
    connection: duckdb.DuckDBPyConnection,
    megabytes: int | None,
    spill_folder: Path | None = None,
    threads: int | None = None,
    *,
    writes: bool = False,
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Closes the connection at the end. DuckDB makes `spill_folder` only once it is needed."""
    folder = spill_folder or temp_root() / f"usagehouse_spill_{uuid.uuid4().hex}"
    try:
        with connection:
            threads = threads or THREADS
            if not megabytes:
                columns = _widest_table(connection)
                if writes and columns > _USUAL_COLUMNS:
                    threads = min(threads, _THREADS_FOR_WIDE_TABLES)
                # What DuckDB cannot spill grows with columns and threads.
                megabytes = 96 + threads * (40 + columns)
            connection.execute(
                "SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false; "
                f"SET threads = {threads}; SET temp_directory = {DUCKDB.literal(str(folder))}; "
                f"SET memory_limit = '{megabytes}MB'"
            )
            yield connection
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def in_memory(
    megabytes: int | None = None, threads: int | None = None
) -> Iterator[duckdb.DuckDBPyConnection]:
    with memory_limited(
        duckdb.connect(config=NO_DOWNLOADS), megabytes, None, threads
    ) as connection:
        yield connection


def _widest_table(connection: duckdb.DuckDBPyConnection) -> int:
    widest = "SELECT coalesce(max(column_count), 0) FROM duckdb_tables()"
    [(columns,)] = connection.execute(widest).fetchall()
    return max(int(columns), _USUAL_COLUMNS)
