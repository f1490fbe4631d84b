"""A lake of Delta tables. dlt writes them, and a DuckDB in memory reads them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from dlt.common.destination import AnyDestination

from ...local_duckdb import in_memory
from ...session import Session
from ...warehouse import Extra, Warehouse

EXTRA = Extra("usagehouse[delta]", "deltalake")
with EXTRA:
    from deltalake.exceptions import DeltaError

    from .delta_tables import DeltaTables
    from .loader import LakeLoader
    from .session import LakeSession


class Backend(Warehouse):
    extra = EXTRA
    loader = LakeLoader
    has_been_run = True
    engine_errors = (*Warehouse.engine_errors, DeltaError)

    def __str__(self) -> str:
        return f"the lake's dataset '{self.dataset}'"

    @property
    def location(self) -> str:
        with self._translating_errors():
            return f"the lake at {DeltaTables(self._dlt_destination(), self.dataset).root}"

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        # Only with all of its rows at hand does a merge work out which files it can skip.
        lake = self._dlt_destination(deltalake_streamed_exec=False)
        with (
            in_memory(self.memory_limit) as memory,
            self._lake_session(memory, lake) as session,
        ):
            yield session
            session.compact()

    def _lake_session(self, memory: duckdb.DuckDBPyConnection, lake: AnyDestination) -> LakeSession:
        return LakeSession(memory, lake, self.dataset)

    def _lock_file(self) -> Path | None:
        delta = DeltaTables(self._dlt_destination(), self.dataset)
        return Path(f"{delta.root.rstrip('/')}.lock") if delta.is_local else None
