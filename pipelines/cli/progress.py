"""A sync as it runs, and its closing table."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..sync.results import AccountResult, SyncResult
from ..sync.worker import OnProgress
from .output import print_json, print_table
from .streams import note
from .text import counted, period, printable

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress() -> Iterator[OnProgress]:
    """Bars on a terminal; plain lines in a log."""
    if not sys.stderr.isatty():
        yield _Lines().update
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

        def update(result: AccountResult, done: float) -> None:
            rows = "failed" if result.status == "failed" else counted(result.rows_read, "row")
            if (name := str(result)) not in tasks:
                tasks[name] = bars.add_task(printable(name), total=1, rows=rows)
            bars.update(tasks[name], completed=done, rows=rows)

        yield update


class _Lines:
    def __init__(self) -> None:
        self._last_line: dict[str, float] = {}
        self._lock = threading.Lock()

    def update(self, result: AccountResult, done: float) -> None:
        name, moment, rows = str(result), time.monotonic(), counted(result.rows_read, "row")
        with self._lock:
            if result.status != "running":
                note(f"{name}: {'read' if result.status == 'ok' else 'failed after'} {rows}")
            elif moment - self._last_line.setdefault(name, moment) >= _SECONDS_BETWEEN_LINES:
                self._last_line[name] = moment
                note(f"{name}: {done:.0%}, {rows} so far")


def print_result(result: SyncResult, as_json: bool) -> None:
    if as_json:
        print_json({"ok": result.ok, **vars(result)})
    else:
        headers = ("Account", "Status", "Rows read", "New", "Rejected", "Range (UTC)", "Time")
        print_table(headers, map(_row, result.accounts), numeric=(2, 3, 4, 6))
    for account in result.accounts:
        if account.rows_rejected:
            rejected = counted(account.rows_rejected, "record")
            note(f"Warning: {account}: {rejected} went to rejected_records, with the reason.")
        if account.error:
            note(f"Error: {account} failed. {account.error}")
    if result.rate_card_error:
        note(f"Error: {result.rate_card_error}")


def _row(account: AccountResult) -> tuple[str, ...]:
    seconds = ((account.finished_at or account.started_at) - account.started_at).total_seconds()
    counts = account.rows_read, account.rows_added, account.rows_rejected
    return (
        str(account),
        account.status,
        *(f"{count:,}" for count in counts),
        period(account.range_start, account.range_end),
        f"{seconds:.1f} s",
    )
