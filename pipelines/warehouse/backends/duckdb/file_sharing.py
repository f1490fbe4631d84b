"""Gets at a DuckDB file, which admits one writer or many readers, while others are using it."""

import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from .....sources.common.core.errors import SettingsError
from ....files.paths import for_duckdb
from ....files.writing import atomic_write
from ...errors import WarehouseBusy
from ...local_duckdb import NO_DOWNLOADS, memory_limited
from ...lock_wait import POLL_SECONDS, LockWait

# BI tools' drivers lag behind DuckDB, and cannot open a file in a newer format than their own.
STORAGE_VERSION = "v1.2.0"

_IN_USE = re.compile(
    r"Could not set lock|already open|used by another process|different configuration"
)
_HOLDER = re.compile(r"(?:is held in|already open in)\s+(.*?\(PID \d+\))", re.DOTALL)


def exists(path: Path) -> bool:
    if path.is_dir():
        raise SettingsError(
            f"{path} is a folder. Name a file, such as {path / 'usagehouse.duckdb'}."
        )
    return path.exists() and path.stat().st_size > 0


@contextmanager
def connect(
    path: Path, dataset: str, *, read_only: bool, wait: LockWait, megabytes: int | None
) -> Iterator[duckdb.DuckDBPyConnection]:
    if not read_only and not exists(path):
        _create(path)
    with ExitStack() as stack:
        # Left to itself, DuckDB would spill to a path that starts with "duckdb:". Readers may be
        # many, and may not write here, so they spill among the temporary files.
        alias = stack.enter_context(for_duckdb(path))
        if not read_only and "?" in str(path.parent):
            stack.enter_context(_room_for_logs(path))
        spill_folder = None if read_only else alias.with_name(f"{path.name}.tmp")
        connection = _open_when_free(path, alias, read_only, wait, stack)
        stack.enter_context(
            memory_limited(connection, megabytes, spill_folder, writes=not read_only)
        )
        if not read_only:
            # Either would hold rows in memory that can be written at once.
            connection.execute("SET preserve_insertion_order = false")
            connection.execute("SET write_buffer_row_group_count = 1")
        [(catalog,)] = connection.execute("SELECT current_database()").fetchall()
        schemas = connection.execute("SELECT lower(schema_name) FROM duckdb_schemas()").fetchall()
        if (catalog.lower(),) in [(dataset.lower(),), *schemas]:
            # DuckDB names the catalog after the file, and then cannot tell it from a dataset.
            name = catalog.replace('"', '""')
            connection.execute(f'ALTER DATABASE "{name}" SET ALIAS TO "{name}_file"')
        yield connection


def _open_when_free(
    path: Path, alias: Path, read_only: bool, wait: LockWait, stack: ExitStack
) -> duckdb.DuckDBPyConnection:
    swaps = 0
    while True:
        try:
            # The prefix stops DuckDB from taking a .csv or SQLite file for a database.
            return duckdb.connect(f"duckdb:{alias}", read_only=read_only, config=NO_DOWNLOADS)
        except (duckdb.IOException, duckdb.ConnectionException) as error:
            if "not a valid DuckDB database" in str(error):
                raise SettingsError(f"{path} is not a DuckDB file. Name another.") from None
            if not _IN_USE.search(str(error)):
                raise
            holder = _HOLDER.search(str(error))
            out_of_time = wait.is_over
            may_swap = holder and not read_only and not (swaps and out_of_time)
            if may_swap and _swap_in_copy(path, stack):
                swaps += 1
            elif out_of_time:
                raise WarehouseBusy(
                    f"{path} is held by {holder[1] if holder else 'another connection'}; "
                    f"waited {wait.seconds:g} s. Close that, or have it open the file read-only."
                ) from None
            else:
                time.sleep(POLL_SECONDS)


def _swap_in_copy(path: Path, stack: ExitStack) -> bool:
    """Swap in an identical copy; readers keep the old file until they reconnect.

    The swap comes before the load, not after it. The bytes are then the same, so a write-ahead log
    fits either file and a crash at any step leaves a whole database.
    """
    if sys.platform == "win32":  # an open file cannot be replaced there
        return False
    import fcntl

    with ExitStack() as attempt:
        original = attempt.enter_context(path.open("rb"))
        try:
            fcntl.lockf(original, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):  # the holder is a writer
            return False
        with replacing(path, f"{path.name}.swap") as spare:
            spare.touch(mode=0o600)
            with spare.open("wb") as copy:
                shutil.copyfileobj(original, copy, 1 << 20)
        # Held on, so that a writer who opened the old file just now cannot write to an orphan.
        stack.push(attempt.pop_all())
    return True


@contextmanager
def replacing(path: Path, draft_name: str) -> Iterator[Path]:
    """`atomic_write`, which also keeps the owner where it may."""
    owner = path.stat()
    with atomic_write(path, draft_name) as spare:
        yield spare
        if sys.platform != "win32":
            with suppress(PermissionError):
                os.chown(spare, -1, owner.st_gid)
                os.chown(spare, owner.st_uid, -1)


def _log_path(path: Path, suffix: str) -> Path:
    """DuckDB puts the suffix before the first question mark, even one in a folder's name."""
    before, mark, after = str(path).partition("?")
    return Path(before + suffix + mark + after)


@contextmanager
def _room_for_logs(path: Path) -> Iterator[None]:
    folders = [_log_path(path, f".wal{kind}").parent for kind in ("", ".checkpoint", ".recovery")]
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        for folder in folders:
            with suppress(OSError):
                os.removedirs(folder)


def _create(path: Path) -> None:
    """A kill while DuckDB writes a new file's header would leave one that never opens."""
    with atomic_write(path, f"{path.name}.swap") as spare, for_duckdb(spare) as alias:
        config = {"storage_compatibility_version": STORAGE_VERSION, **NO_DOWNLOADS}
        duckdb.connect(f"duckdb:{alias}", config=config).close()
        # Left by a file that was deleted; DuckDB would refuse the new one beside it.
        _log_path(path, ".wal").unlink(missing_ok=True)
