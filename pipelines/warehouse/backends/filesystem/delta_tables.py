"""The Delta tables of one dataset, on a local path or an object store."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import dlt
import pyarrow as pa
from deltalake import DeltaTable, WriterProperties, write_deltalake
from deltalake.exceptions import TableNotFoundError
from dlt.common.destination import AnyDestination
from dlt.common.libs.deltalake import deltalake_storage_options, evolve_delta_table_schema
from dlt.common.schema import Schema

from ....files.paths import is_plain
from ...dlt_schema import SCHEMA_NAME
from ...errors import WarehouseError
from .aliases import Aliases

MONTH = "_month"
"""Partitions the large tables: the row's month, as YYYY-MM."""

# By default, a rewrite would hold a million rows of each month in memory, all at once.
SMALL_ROW_GROUPS = WriterProperties(max_row_group_size=50_000, compression="SNAPPY")

_COMMITS_BETWEEN_COMPACTIONS = 50
_FILE_BYTES = 32 << 20
_FEATURES_THAT_CHANGE_FILES = {"deletionVectors", "columnMapping"}


class DeltaTables:
    def __init__(self, destination: AnyDestination, dataset: str) -> None:
        client: Any = dlt.dataset(destination, dataset, Schema(SCHEMA_NAME)).destination_client
        self._client = client
        self._options = deltalake_storage_options(
            client.config.credentials, client.config.deltalake_storage_options
        )
        self.filesystem = client.fs_client
        self.is_local: bool = client.is_local_filesystem
        self.root: str = client.dataset_path
        self._aliases = Aliases() if self.is_local and not is_plain(self.root) else None
        if self._aliases:
            self._open_for(destination)

    def close(self) -> None:
        if self._aliases:
            self._aliases.close()

    def initialize(self) -> None:
        marker = self._client.init_file_path
        # dlt refuses a folder without its marker, which is what a kill at the start can leave.
        if self.filesystem.isdir(self.root) and not self.filesystem.exists(marker):
            self.filesystem.touch(marker)
        self._client.initialize_storage()

    def url(self, name: str) -> str:
        return str(self._client.make_remote_url(f"{self.root}{name}"))

    def folders(self, path: str | None = None) -> list[str]:
        self.filesystem.invalidate_cache()
        with suppress(FileNotFoundError):
            entries = self.filesystem.ls(path or self.root, detail=True)
            paths = (entry["name"] for entry in entries if entry["type"] == "directory")
            names = (path.rstrip("/").rpartition("/")[2] for path in paths)
            return [name for name in names if not name.startswith(("_", "."))]
        return []

    def datasets_with(self, table: str) -> list[str]:
        lake = self._client.bucket_path
        return sorted(n for n in self.folders(lake) if self.filesystem.isdir(f"{lake}/{n}/{table}"))

    def open(self, name: str) -> DeltaTable | None:
        if self._aliases and not Path(self.root, name, "_delta_log").is_dir():
            return None
        try:
            with self._reaching(name, Aliases.opening) as url:
                return DeltaTable(url, storage_options=self._options)
        except TableNotFoundError:  # its creation was cut short, or it is someone else's folder
            return None

    def existing(self, name: str) -> DeltaTable:
        if not (table := self.open(name)):
            raise WarehouseError(f"The table {name} is gone. Run `usagehouse sync`.")
        return table

    def files(self, name: str, table: DeltaTable) -> list[str]:
        protocol = table.protocol()
        if protocol.min_reader_version == 2 or _FEATURES_THAT_CHANGE_FILES & {
            *(protocol.reader_features or ())
        }:
            raise WarehouseError(f"{name} has deletion vectors or column mapping. Turn them off.")
        return [unquote(uri) if "://" in uri else uri for uri in table.file_uris()]

    def ensure(
        self,
        name: str,
        columns: pa.Schema,
        comments: Mapping[str, str] = {},
        about: str | None = None,
    ) -> None:
        columns = pa.schema(
            field.with_metadata({"comment": comments[field.name]})
            if field.name in comments
            else field
            for field in columns
        )
        if table := self.open(name):
            evolve_delta_table_schema(table, columns)
        else:
            # Delta keeps a decimal's minimum and maximum as floats, and where the two are equal
            # some engines return that in place of the stored value.
            indexed = [
                f.name for f in columns if not pa.types.is_decimal(f.type) and f.name != MONTH
            ]
            with self._reaching(name, Aliases.creating) as url:
                DeltaTable.create(
                    url,
                    columns,
                    partition_by=[MONTH] if MONTH in columns.names else None,
                    description=about,
                    configuration={"delta.dataSkippingStatsColumns": ",".join(indexed)},
                    storage_options=self._options,
                )

    def overwrite(
        self, name: str, rows: pa.Table | pa.RecordBatchReader, where: str | None = None
    ) -> None:
        """In one commit."""
        write_deltalake(self.existing(name), rows, mode="overwrite", predicate=where)

    def empty_with_type(self, name: str, columns: Collection[str], kind: pa.DataType) -> None:
        table = self.existing(name)
        fields = (
            f.with_type(kind) if f.name in columns else f
            for f in pa.schema(table.schema().to_arrow())
        )
        write_deltalake(
            table, pa.schema(fields).empty_table(), mode="overwrite", schema_mode="overwrite"
        )

    def compact(self, name: str) -> None:
        """Each sync adds small files. Replaced ones are kept for Delta's usual week."""
        if (table := self.open(name)) and table.version() >= _COMMITS_BETWEEN_COMPACTIONS:
            recent = table.history(_COMMITS_BETWEEN_COMPACTIONS)
            if not any(commit["operation"].startswith(("OPTIMIZE", "VACUUM")) for commit in recent):
                table.optimize.compact(
                    target_size=_FILE_BYTES,
                    max_concurrent_tasks=1,
                    writer_properties=SMALL_ROW_GROUPS,
                )
                # Only a full one finds what a killed sync wrote, or the log has since forgotten.
                table.vacuum(dry_run=False, full=True)

    def _reaching(
        self, name: str, how: Callable[[Aliases, Path], AbstractContextManager[str]]
    ) -> AbstractContextManager[str]:
        return (
            how(self._aliases, Path(self.root, name))
            if self._aliases
            else nullcontext(self.url(name))
        )

    def _open_for(self, destination: Any) -> None:
        """Makes dlt's loads take their tables from `open` too."""
        make_client = destination.client

        def client(*arguments: Any, **options: Any) -> Any:
            made = make_client(*arguments, **options)
            made.load_open_table = lambda table_format, name: self.open(name)
            return made

        destination.client = client
