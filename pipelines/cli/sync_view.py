"""A sync for a person to follow and to read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple

from ..results import AccountResult, SyncResult
from ..sync.worker import OnProgress
from .import_view import print_import
from .output import print_json, print_line, print_table
from .progress import progress
from .streams import note
from .text import counted, period

_ENDINGS = {"ok": "read", "failed": "failed after"}


@contextmanager
def sync_progress() -> Iterator[OnProgress]:
    with progress() as update:
        yield lambda r, done: update(str(r), r.rows_read, done, _ENDINGS.get(r.status))


def print_result(result: SyncResult, as_json: bool, more_json: Mapping[str, object] = {}) -> None:
    if as_json:
        print_json({"ok": result.ok, **vars(result), **more_json})
    else:
        headers = ("Account", "Status", "Rows read", "New", "Rejected", "Range (UTC)", "Time")
        if result.accounts:
            print_table(headers, map(_row, result.accounts), numeric=(2, 3, 4, 6))
        elif not result.imports:
            print_line("Nothing new to load.")
        for imported in result.imports:
            print_line()
            print_import(imported)
        _print_reconciled(result)
        if result.retired:
            print_line(f"Retired, and so not read: {', '.join(result.retired)}")
    for account in result.accounts:
        if account.rows_rejected:
            rejected = counted(account.rows_rejected, "record")
            note(f"Warning: {account}: {rejected} went to rejected_records, with the reason.")
        if account.error:
            note(f"Error: {account} failed. {account.error}")
    for passed in result.passed_over:
        note(f"Passed over {passed.file}: {passed.reason}.")
    for error in result.input_errors:
        note(f"Error: {error}")


def _print_reconciled(result: SyncResult) -> None:
    if any(r.tied or r.repaired or r.differing for r in result.reconciled):
        print_line()
        print_table(
            ("Reconciled", "Days tied", "Repaired", "Differing", "Not checkable"),
            ((f"{r.provider}/{r.account}", *map(str, astuple(r)[2:])) for r in result.reconciled),
            numeric=(1, 2, 3, 4),
        )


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
