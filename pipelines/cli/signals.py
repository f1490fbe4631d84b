"""Ctrl-C and SIGTERM."""

import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .streams import note

SIGNALLED = 128
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def noticing(stop: threading.Event) -> Iterator[None]:
    """Sets `stop` on a signal, and then exits with its code.

    A handler would not run while the main thread is inside a database driver, so a thread listens.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    reader, writer = socket.socketpair()

    def listen() -> None:
        with reader:
            while number := reader.recv(1):
                if number[0] in _SIGNALS:
                    received.append(number[0])
                    stop.set()

    writer.setblocking(False)
    (listener := threading.Thread(target=listen, daemon=True)).start()
    before = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        listener.join()
        if received:
            sys.exit(SIGNALLED + received[0])


@contextmanager
def stopping_gracefully(stop: threading.Event, *, has_work_to_save: bool = True) -> Iterator[None]:
    """The first signal lets a sync save its work. A second kills it, which is safe too."""

    def on_signal(number: int, frame: object) -> None:
        stop.set()
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_DFL)

    before = [signal.signal(number, on_signal) for number in _SIGNALS]
    outcome = "Not all that was read could be saved; the next sync reads it again."
    try:
        yield
        outcome = "What was read is saved; the next sync goes on from there."
    finally:
        for number, handler in zip(_SIGNALS, before, strict=True):
            signal.signal(number, handler)
        if stop.is_set():
            note(f"Stopped. {outcome}" if has_work_to_save else "Stopped.")
