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


@contextmanager
def memory_limited(
    connection: duckdb.DuckDBPyConnection,
    megabytes: int | None,
    spill_folder: Path | None = None,
    threads: int | None = None,
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Closes the connection at the end. DuckDB makes `spill_folder` only once it is needed."""
    folder = spill_folder or temp_root() / f"usagehouse_spill_{uuid.uuid4().hex}"
    threads = threads or THREADS
    try:
        with connection:
            connection.execute(
                "SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false; "
                f"SET threads = {threads}; SET temp_directory = {DUCKDB.literal(str(folder))}; "
                f"SET memory_limit = '{megabytes or _default_limit(connection, threads)}MB'"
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


def _default_limit(connection: duckdb.DuckDBPyConnection, threads: int) -> int:
    """What DuckDB cannot spill grows with columns and threads."""
    widest = "SELECT coalesce(max(column_count), 0) FROM duckdb_tables()"
    [(columns,)] = connection.execute(widest).fetchall()
    return 96 + threads * (40 + max(int(columns), _USUAL_COLUMNS))
