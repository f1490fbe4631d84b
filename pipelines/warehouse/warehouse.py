"""A dataset at any of dlt's SQL destinations, and who may use it when."""

import hashlib
import importlib.util
import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import dlt
import duckdb
from dlt.common.configuration.exceptions import ConfigFieldMissingException
from dlt.common.destination import AnyDestination, Destination
from dlt.common.exceptions import DltException, MissingDependencyException
from dlt.common.schema import Schema

from ...sources.common import Registry
from ...sources.common.core.errors import SettingsError
from ..files.paths import temp_root
from .claim import Claim, foreign_claim
from .copy_marker import refuse_unfinished_copy
from .descriptions import with_stored
from .dialect import Dialect
from .dlt_schema import SCHEMA_NAME
from .errors import OtherWriter, WarehouseError, root_cause
from .format import refuse_newer_format
from .loader import Loader
from .lock_wait import LockWait
from .locks import FileLock, Lock, Taken, machine_lock
from .reader import Reader
from .session import Session

_SCRATCH = "usagehouse_check_"
_ADDRESS = ("host", "port", "database", "project_id", "server_hostname", "catalog")


class Extra:
    """What to install for a backend, and the modules that show whether it has been. A backend
    imports them inside `with`.
    """

    def __init__(self, package: str, *modules: str) -> None:
        self._package = package
        self._modules = modules

    def require(self) -> None:
        with suppress(ModuleNotFoundError):  # of a parent package
            if all(map(importlib.util.find_spec, self._modules)):
                return
        raise SettingsError(f'This destination needs an extra: pip install "{self._package}"')

    __enter__ = require

    def __exit__(self, *exception: object) -> None:
        pass


@dataclass(frozen=True)
class Warehouse:
    destination: str
    dataset: str
    database: Path
    busy_wait: float
    memory_limit: int | None
    """In MB, for each DuckDB in this process; None for the default."""
    spark_url: str | None
    providers: Registry = field(repr=False, compare=False)
    stop: threading.Event = field(default_factory=threading.Event, repr=False, compare=False)
    """Set it to end a sync, and any wait for a lock."""
    receives_copy: bool = False
    """No one else may open a dataset while a copy into it is unfinished."""
    _claims: list[Claim] = field(default_factory=list, init=False, repr=False, compare=False)
    """Inside `exclusive`, one if the lock covers only this machine."""

    extra: ClassVar[Extra] = Extra("usagehouse")
    session_class: ClassVar[type[Session]] = Session
    loader: ClassVar[type[Loader]] = Loader
    dialect: ClassVar[Dialect | None] = None
    """By default, the one that dlt names."""
    has_been_run: ClassVar[bool] = False
    """Whether the tests load into the real engine."""
    engine_errors: ClassVar[tuple[type[Exception], ...]] = (DltException, duckdb.Error, OSError)

    def __post_init__(self) -> None:
        self.extra.require()
        if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", self.dataset):
            raise SettingsError(
                f"The dataset is '{self.dataset}'. Use lower-case letters, digits and single "
                "underscores, starting with a letter."
            )

    def __str__(self) -> str:
        return f"the {self.destination} dataset '{self.dataset}'"

    @property
    def location(self) -> str:
        """Tells it from every other warehouse, and holds no secret."""
        return str(self)

    @property
    def exists(self) -> bool:
        """False only where opening it would create it."""
        return True

    @property
    def is_scratch(self) -> bool:
        return self.dataset.startswith(_SCRATCH)

    def require_existing(self) -> None:
        if not self.exists:
            raise SettingsError(
                f"There is no warehouse at {self}. Run `usagehouse sync`, or pass --database."
            )

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        self.require_existing()
        with self._opened(read_only=True) as session:
            yield session

    def reading_beside(self, other: "Warehouse") -> AbstractContextManager[Reader]:
        """`reading`, while this process writes to `other`."""
        return self.reading()

    @contextmanager
    def writing(self, working_folder: Path | None = None) -> Iterator[Session]:
        """Only inside `exclusive`. Keep it short: others may be waiting."""
        with self._opened(read_only=False) as session:
            session.working_folder = working_folder
            for claim in self._claims:
                claim.take_or_renew(session)
            yield session
            for claim in self._claims:
                claim.confirm(session)

    @contextmanager
    def exclusive(self, names: Sequence[str]) -> Iterator[Path]:
        """Keeps out other runs that would work on the named accounts, and gives dlt an empty
        working folder.

        A package left by a crash is thus never loaded in place of a fresh read: its cursor was
        not saved, so its rows are fetched again.
        """
        with ExitStack() as stack:
            with self._translating_errors():
                prefix = f"usagehouse-{digest(stack.enter_context(self._lock(names)))}-"
                for abandoned in temp_root().glob(f"{prefix}*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                folder = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix=prefix, dir=temp_root())
                )
            yield Path(folder)

    def is_being_synced(self, session: Reader) -> bool:
        if self._local_lock().is_taken():
            return True
        return not self._lock_file() and bool(foreign_claim(session))

    def check(self) -> None:
        """Raises what would stop a sync, as far as can be seen without changing anything."""
        if self.exists:
            with self.reading():
                pass

    @contextmanager
    def scratch(self) -> Iterator["Warehouse"]:
        """An empty dataset beside this one, of which nothing is left afterwards."""
        scratch = replace(self, dataset=f"{_SCRATCH}{secrets.token_hex(4)}")
        try:
            yield scratch
        finally:
            replace(scratch, stop=threading.Event()).drop()

    def purge(self) -> str:
        """Only inside `exclusive`. Returns what is left of changed rows afterwards."""
        with self.writing() as session:
            return session.purge()

    def drop(self) -> None:
        with self.exclusive(["drop"]), self._opened(read_only=False) as session:
            session.drop_dataset()
        with self._translating_errors():
            self._local_lock().remove()

    @contextmanager
    def _session(self, read_only: bool) -> Iterator[Session]:
        with self.session_class(self._dlt_destination(), self.dataset, self.dialect) as session:
            yield session

    @contextmanager
    def _lock(self, names: Sequence[str]) -> Iterator[str]:
        """Yields a text that no two holders of the lock have at the same time."""
        lock = self._local_lock()
        with ExitStack() as stack:
            for _ in self._lock_wait():
                try:
                    stack.enter_context(lock.held())
                    break
                except Taken as error:
                    holder = str(error)
            else:
                raise self._busy(holder)
            if not self._lock_file():
                self._claims.append(Claim(str(self)))
                stack.callback(self._release_claim)
            yield lock.name

    def _release_claim(self) -> None:
        if (claim := self._claims.pop()).is_held:
            # Where this fails the claim lapses, and the run's own error says more.
            with suppress(WarehouseError), self._opened(read_only=False) as session:
                claim.release(session)

    def _lock_wait(self) -> LockWait:
        return LockWait(self.busy_wait, self.stop)

    def _lock_file(self) -> Path | None:
        """Beside the data, if that has a folder which all of its writers see."""
        return None

    def _local_lock(self) -> Lock:
        if path := self._lock_file():
            return FileLock(path)
        return machine_lock(f"usagehouse-{digest(f'{self.location} {self._server}')}")

    @cached_property
    def _server(self) -> str:
        """Without the login, which two writers need not share."""
        with self._translating_errors():
            client = dlt.dataset(self._dlt_destination(), self.dataset, Schema(SCHEMA_NAME))
            credentials = client.destination_client.config.credentials
        return str([getattr(credentials, name, None) for name in _ADDRESS])

    def _busy(self, holder: str, with_what: str = "") -> OtherWriter:
        return OtherWriter(
            f"Another sync ({holder}) is using {self}{with_what}; "
            f"waited {self.busy_wait:g} s. Try later."
        )

    def _dlt_destination(self, **options: Any) -> AnyDestination:
        destination = Destination.from_reference(self.destination, **options)
        assert destination
        return destination

    @contextmanager
    def _opened(self, *, read_only: bool) -> Iterator[Session]:
        with self._translating_errors(), self._session(read_only) as session:
            refuse_newer_format(session, str(self))
            if not self.receives_copy:
                refuse_unfinished_copy(session, str(self))
            session.memory_limit = self.memory_limit
            session.providers = with_stored(session, self.providers)
            yield session

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (MissingDependencyException, ModuleNotFoundError):
            raise SettingsError(
                f'The destination {self.destination} needs: pip install "dlt[{self.destination}]"'
            ) from None
        except ConfigFieldMissingException as error:
            lacking = ", ".join(f"destination.{self.destination}.{name}" for name in error.fields)
            raise SettingsError(
                f"The destination {self.destination} lacks {lacking}. "
                "Set that in .dlt/secrets.toml or the environment, as for any dlt pipeline."
            ) from None
        except BrokenPipeError:  # of our own output
            raise
        except self.engine_errors as error:
            raise WarehouseError(f"Cannot use {self}: {root_cause(error)}") from error


def digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
