"""What orchestrators call. Everything here is also in the `usagehouse` package itself."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

from .pipelines.app import open_project
from .pipelines.imports.plan import overlap_of
from .pipelines.results import AccountResult, ImportResult, SyncResult
from .pipelines.warehouse.errors import WarehouseBusy
from .sources.common.core.errors import SettingsError, UsagehouseError
from .sources.common.incremental.coverage import Backfill
from .sources.files.layouts import BillOptions

__all__ = [
    "AccountResult",
    "ImportResult",
    "SettingsError",
    "SyncResult",
    "UsagehouseError",
    "WarehouseBusy",
    "import_files",
    "sync",
]


def sync(
    *providers: str,
    accounts: Sequence[str] = (),
    since: str | date | None = None,
    until: str | date | None = None,
    database: str | Path | None = None,
    destination: str | None = None,
    dataset: str | None = None,
) -> SyncResult:
    """`usagehouse sync`, with the same settings. Call it once at a time in a process.

    An account that fails is in the result, not raised. Raises `SettingsError` for a wrong argument
    or setting, `WarehouseBusy` if it is worth trying later, and otherwise `UsagehouseError`.
    """
    backfill = Backfill.parse(since, until)
    names = [accounts] if isinstance(accounts, str) else accounts
    with open_project(database, destination, dataset) as project:
        return project.sync(providers, names, backfill)


def import_files(
    *files: str | Path,
    provider: str | None = None,
    account: str | None = None,
    currency: str | None = None,
    map: Mapping[str, str] | None = None,
    replace: bool = False,
    add: bool = False,
    dry_run: bool = False,
    included: bool = False,
    decimal_mark: str | None = None,
    date_order: str | None = None,
    database: str | Path | None = None,
    destination: str | None = None,
    dataset: str | None = None,
) -> ImportResult:
    """`usagehouse import`. It raises as `sync` does, and `SettingsError` also for a bad file or an
    overlap. Nothing has then been imported.
    """
    if not files:
        raise SettingsError("Name at least one file.")
    options = BillOptions(
        provider, account, currency, map or {}, decimal_mark, date_order, included
    )
    with open_project(database, destination, dataset) as project:
        return project.import_files(
            files, options, overlap_of(replace=replace, add=add), dry_run=dry_run
        )
