"""Standard streams that cannot stop a command halfway, whoever is or is not reading them."""

import io
import os
import select
import sys
from typing import Any

from .text import printable

_STDERR_TIMEOUT_SECONDS = 2.0
_ATOMIC_BYTES = 512  # what a pipe that has room takes without blocking, on any POSIX system


class _Tolerant(io.RawIOBase):
    """After an error, it discards what it is given."""

    def __init__(self, stream: Any, timeout: float | None) -> None:
        self.error: OSError | None = None
        self._stream = stream  # it would close its file if it were collected
        self._raw = getattr(stream.buffer, "raw", stream.buffer)
        self._timeout = timeout

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def write(self, data: Any) -> int:
        try:
            if not self.error and self._has_room():
                written = self._raw.write(data if self._timeout is None else data[:_ATOMIC_BYTES])
                return int(written or 0)
        except OSError as error:
            self.error = error
        return len(data)

    def _has_room(self) -> bool:
        if sys.platform == "win32" or select.select([], [self], [], self._timeout)[1]:
            return True
        self._timeout = 0  # no one is reading, so later lines do not wait either
        return False


def guard() -> None:
    """Results wait for a slow reader, as is usual. Progress and logs do not."""
    # A stream that was closed at the start would give its number to the next file, the warehouse.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    sys.stdout = _guarded(sys.stdout, 1, None)
    sys.stderr = _guarded(sys.stderr, 2, _STDERR_TIMEOUT_SECONDS)


def note(text: str) -> None:
    """A line on stderr, which is looked up each time so that a progress display can take it."""
    from ...sources.common.core.secrets import redact  # here, since it brings dlt with it

    sys.stderr.write(printable(redact(text), keep_lines=True) + "\n")  # one write, for threads
    sys.stderr.flush()


def stdout_error() -> OSError | None:
    raw = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return raw.error if isinstance(raw, _Tolerant) else None


def _guarded(stream: Any, descriptor: int, timeout: float | None) -> io.TextIOWrapper:
    stream = stream or open(descriptor, "w", closefd=False)  # noqa: SIM115
    raw = _Tolerant(stream, timeout)
    by_line = timeout is not None or stream.line_buffering
    return io.TextIOWrapper(
        io.BufferedWriter(raw), stream.encoding, "backslashreplace", line_buffering=by_line
    )
