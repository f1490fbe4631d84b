"""The default warehouse: one DuckDB file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ....files.paths import temp_root
from ...dialect import DUCKDB
from ...errors import WarehouseError
from ...reader import Reader
from ...session import Session
from ...warehouse import Warehouse
from . import file_sharing
from .loader import DuckDbLoader
from .rewriting import rewrite
from .session import DuckDbSession


class Backend(Warehouse):
    loader = DuckDbLoader

    has_been_run = True

    def __str__(self) -> str:
        return str(self.database)

    @property
    def path(self) -> Path:
        """With links followed, so that one file has one lock and a swap replaces no link."""
        return self.database.expanduser().resolve()

    @property
    def location(self) -> str:
        return f"the dataset '{self.dataset}' in {self.path}"

    @property
    def exists(self) -> bool:
        return file_sharing.exists(self.path)

    @contextmanager
    def reading_beside(self, other: Warehouse) -> Iterator[Reader]:
        """A process can have a file open in only one mode."""
        if isinstance(other, Backend) and other.path == self.path and self.exists:
            # The other first, since opening its dataset may give the catalog another name.
            with other.writing(), self._opened(read_only=False) as session:
                yield session
        else:
            with self.reading() as reader:
                yield reader

    def check(self) -> None:
        super().check()
        folder = next(parent for parent in self.path.parents if parent.exists())
        for place in filter(Path.exists, (folder, self.path)):
            if not folder.is_dir() or not os.access(place, os.W_OK):
                raise WarehouseError(f"Cannot write in {place}. Choose another --database.")

    def purge(self) -> str:
        """DuckDB leaves old values in free blocks and statistics, so the file is written anew."""
        with self._translating_errors():
            rewrite(self.path, self.dataset, self._lock_wait(), self.memory_limit)
        return "The DuckDB file is written anew, without the bytes that were replaced."

    @contextmanager
    def scratch(self) -> Iterator[Warehouse]:
        """In a file of its own, so that the user's is neither opened nor grown."""
        with tempfile.TemporaryDirectory(dir=temp_root()) as folder:
            yield replace(self, dataset="usage", database=Path(folder, "scratch.duckdb"))

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with (
            file_sharing.connect(
                self.path,
                self.dataset,
                read_only=read_only,
                wait=self._lock_wait(),
                megabytes=self.memory_limit,
            ) as connection,
            DuckDbSession(
                self._dlt_destination(credentials=connection), self.dataset, DUCKDB
            ) as session,
        ):
            yield session

    def _lock_file(self) -> Path:
        file_sharing.exists(self.path)  # a folder is refused before a lock file appears beside it
        return Path(f"{self.path}.lock")
