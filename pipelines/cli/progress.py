"""Long work as it runs."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .streams import note
from .text import counted, printable

_SECONDS_BETWEEN_LINES = 30

Update = Callable[[str, int, float | None, str | None], None]
"""Takes a part's name, its rows so far, the share that is done if that is known,
 and at last how it ended."""


@contextmanager
def progress(seconds_between_lines: float = _SECONDS_BETWEEN_LINES) -> Iterator[Update]:
    """Bars on a terminal; plain lines in a log."""
    if not sys.stderr.isatty():
        yield _Lines(seconds_between_lines).update
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[rows]}", justify="right"),
        TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, TaskID] = {}

        def update(name: str, rows: int, done: float | None, ending: str | None) -> None:
            text = f"{ending or ''} {counted(rows, 'row')}".lstrip()
            if name not in tasks:
                tasks[name] = bars.add_task(
                    printable(name), total=None if done is None else 1, rows=text
                )
            bars.update(tasks[name], completed=done, rows=text)

        yield update


class _Lines:
    def __init__(self, seconds_between: float) -> None:
        self._seconds_between = seconds_between
        self._last_line: dict[str, float] = {}
        self._lock = threading.Lock()

    def update(self, name: str, rows: int, done: float | None, ending: str | None) -> None:
        moment = time.monotonic()
        with self._lock:
            if ending:
                note(f"{name}: {ending} {counted(rows, 'row')}")
            elif moment - self._last_line.setdefault(name, moment) >= self._seconds_between:
                self._last_line[name] = moment
                share = "" if done is None else f"{done:.0%}, "
                note(f"{name}: {share}{counted(rows, 'row')} so far")
