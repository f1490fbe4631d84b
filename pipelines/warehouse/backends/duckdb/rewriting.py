"""Copies all that a DuckDB file holds into a new one, which then takes its place."""

import shutil
from pathlib import Path

import duckdb

from ....files.paths import for_duckdb
from ...dialect import DUCKDB
from ...errors import WarehouseError
from ...lock_wait import LockWait
from ...statement import Column, Quoting, Sql
from . import file_sharing

_NEW = "usagehouse_rewritten"
_QUOTING = Quoting(DUCKDB, column=lambda name: '"' + name.replace('"', '""') + '"')


def rewrite(path: Path, dataset: str, wait: LockWait, megabytes: int | None) -> None:
    opening = file_sharing.connect(path, dataset, read_only=False, wait=wait, megabytes=megabytes)
    # Its own name, since opening the file may swap in a copy too.
    with (
        file_sharing.replacing(path, f"{path.name}.new") as spare,
        opening as connection,
        for_duckdb(spare) as alias,
    ):
        Path(f"{spare}.wal").unlink(missing_ok=True)
        query = (
            "SELECT database_name, rtrim(tags['storage_version'], '+') FROM duckdb_databases() "
            "WHERE database_name = current_database()"
        )
        [(old, version)] = connection.execute(query).fetchall()
        names = {"old": Column(old), "new": Column(_NEW)}
        attaching = "CHECKPOINT; ATTACH $file AS $new (STORAGE_VERSION $version)"
        connection.execute(
            _QUOTING.text(Sql(attaching, file=f"duckdb:{alias}", version=version, **names))
        )
        shutil.copymode(path, spare)  # before it holds anything
        copying = "SET preserve_insertion_order = true; COPY FROM DATABASE $old TO $new"
        connection.execute(_QUOTING.text(Sql(copying, **names)))
        if _contents(connection, old) != _contents(connection, _NEW):
            raise WarehouseError(f"A new copy of {path} lacks something, so the old file stays.")
        connection.execute(_QUOTING.text(Sql("DETACH $new", **names)))


def _contents(connection: duckdb.DuckDBPyConnection, database: str) -> dict[object, int | None]:
    """Each table with its number of rows, and each view."""
    query = "SELECT table_schema, table_name, table_type FROM information_schema.tables "
    found = connection.execute(f"{query} WHERE table_catalog = ?", [database]).fetchall()
    contents: dict[object, int | None] = dict.fromkeys(found)
    for schema, name, kind in (row for row in found if row[2] != "VIEW"):
        count = Sql(
            "SELECT count(*) FROM $d.$s.$t", d=Column(database), s=Column(schema), t=Column(name)
        )
        [(contents[schema, name, kind],)] = connection.execute(_QUOTING.text(count)).fetchall()
    return contents
