"""Locks that keep one machine's writers apart. The system frees them when their holder dies."""

import errno
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Protocol

import filelock


class Taken(Exception):
    """Its text names the holder."""


class Lock(Protocol):
    name: str

    def held(self) -> AbstractContextManager[None]:
        """Raises `Taken` at once."""

    def is_taken(self) -> bool: ...

    def remove(self) -> None: ...


def this_process() -> str:
    return f"PID {os.getpid()} on {socket.gethostname()}"


class FileLock:
    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)

    @contextmanager
    def held(self) -> Iterator[None]:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self._path).acquire(timeout=0)
        except filelock.Timeout:
            raise Taken(self._holder() or "process unknown") from None
        with lock:
            with suppress(OSError):  # Windows lets no one else into a locked file
                self._path.write_text(this_process(), "utf-8")
            yield

    def is_taken(self) -> bool:
        try:
            if self._path.exists():
                filelock.FileLock(self._path).acquire(timeout=0).lock.release()
        except filelock.Timeout:
            return True
        except OSError:  # a reader may have no right to it
            pass
        return False

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)

    def _holder(self) -> str | None:
        with suppress(OSError):
            return self._path.read_text("utf-8", "replace")[:200]
        return None


class SocketLock:
    """A name among Linux's abstract sockets. Unlike any folder, that is the same for all users,
    and under systemd's PrivateTmp and ProtectHome. Nothing listens there.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    @contextmanager
    def held(self) -> Iterator[None]:
        with socket.socket(socket.AF_UNIX) as holder:
            try:
                holder.bind(f"\0{self.name}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise Taken("on this machine") from None
                raise
            yield

    def is_taken(self) -> bool:
        with suppress(Taken), self.held():
            return False
        return True

    def remove(self) -> None:
        pass


def machine_lock(name: str) -> Lock:
    """For a warehouse that has no folder here."""
    if sys.platform == "linux":
        return SocketLock(name)
    shared = os.environ.get("PROGRAMDATA") or tempfile.gettempdir() if os.name == "nt" else "/tmp"
    return FileLock(Path(shared, f"{name}.lock"))
