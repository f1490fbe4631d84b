"""Where the warehouse is, and who may use it when."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dlt
import duckdb
import filelock
from dlt.common.configuration.exceptions import ConfigFieldMissingException
from dlt.common.destination import Destination
from dlt.common.exceptions import DltException, MissingDependencyException

from usagehouse.sources.common import config
from usagehouse.sources.common.errors import SettingsError

from ..errors import WarehouseBusy, WarehouseError, root_cause
from . import duckdb_file
from .format import refuse_newer_format
from .session import Session

DUCKDB = "duckdb"
# Not dlt's "%s_staging": this one is dropped after each load, and that name may be the user's.
_STAGING_LAYOUT = "usagehouse_loading_%s"


@dataclass(frozen=True)
class Warehouse:
    destination: str
    database: Path
    dataset: str
    busy_wait: float = 30

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", self.dataset):
            raise SettingsError(
                f"The dataset is '{self.dataset}'. Use lower-case letters, digits and single "
                "underscores, starting with a letter."
            )
        known = [name for name in dlt.destinations.__all__ if name not in ("dummy", "destination")]
        if self.destination not in known:
            raise config.unknown_name("destination", self.destination, known)

    def __str__(self) -> str:
        return str(self.database) if self.is_file else f"{self.destination} dataset {self.dataset}"

    @property
    def is_file(self) -> bool:
        return self.destination == DUCKDB

    @property
    def path(self) -> Path:
        """With links followed, so that one file has one lock and a swap replaces no link."""
        return self.database.expanduser().resolve()

    @property
    def exists(self) -> bool:
        return not self.is_file or duckdb_file.exists(self.path)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        if not self.exists:
            raise SettingsError(
                f"There is no warehouse at {self}. Run `usagehouse sync`, or pass --database."
            )
        with self._session(read_only=True) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """Only inside `exclusive`. Keep it short: readers of a DuckDB file wait meanwhile."""
        with self._session(read_only=False) as session:
            yield session

    @contextmanager
    def exclusive(self) -> Iterator[Path]:
        """Keeps other syncs out, and gives dlt an empty working folder.

        A package left by a crash is thus never loaded in place of a fresh read: its cursor was
        not saved, so its rows are fetched again.
        """
        identity = f"{self.path if self.is_file else (self.destination, self.dataset)}"
        prefix = f"usagehouse-{hashlib.sha256(os.fsencode(identity)).hexdigest()[:16]}"
        with ExitStack() as stack:
            with self._explained():
                scratch = Path(tempfile.gettempdir())
                lock = Path(f"{self.path}.lock") if self.is_file else scratch / f"{prefix}.lock"
                _ = self.exists  # a folder is refused before a lock file appears beside it
                lock.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(self._acquire(lock))
                for abandoned in scratch.glob(f"{prefix}-*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=f"{prefix}-"))
            yield Path(folder)

    def check(self) -> None:
        """Raises whatever would stop a sync, and changes nothing."""
        if self.exists:
            with self.reading():
                pass
        if self.is_file:
            folder = next(parent for parent in self.path.parents if parent.exists())
            for place in filter(Path.exists, (folder, self.path)):
                if not folder.is_dir() or not os.access(place, os.W_OK):
                    raise WarehouseError(f"Cannot write in {place}. Choose another --database.")

    def _acquire(self, lock: Path) -> Any:
        try:
            return filelock.FileLock(lock).acquire(timeout=self.busy_wait)
        except filelock.Timeout:
            raise WarehouseBusy(
                f"Another sync is using {self}; waited {self.busy_wait:g} s. Try again later."
            ) from None

    @contextmanager
    def _session(self, *, read_only: bool) -> Iterator[Session]:
        with self._explained(), ExitStack() as stack:
            options: dict[str, Any] = {"staging_dataset_name_layout": _STAGING_LAYOUT}
            if self.is_file:
                options["credentials"] = stack.enter_context(
                    duckdb_file.connect(
                        self.path, self.dataset, read_only=read_only, wait=self.busy_wait
                    )
                )
            destination = Destination.from_reference(self.destination, **options)
            assert destination
            session = stack.enter_context(Session(destination, self.dataset))
            refuse_newer_format(session, str(self))
            yield session

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (MissingDependencyException, ModuleNotFoundError):
            raise SettingsError(
                f'The destination {self.destination} needs: pip install "dlt[{self.destination}]"'
            ) from None
        except ConfigFieldMissingException as error:
            raise SettingsError(
                f"The destination {self.destination} lacks {', '.join(error.fields)}. Set that "
                f"under [destination.{self.destination}.credentials] in .dlt/secrets.toml."
            ) from None
        except (DltException, duckdb.Error, OSError) as error:
            raise WarehouseError(f"Cannot use {self}: {root_cause(error)}") from error
