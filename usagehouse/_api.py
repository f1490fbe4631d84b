"""What orchestrators call. Everything here is also in the `usagehouse` package itself."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

from .pipelines.config.runtime import dlt_runtime
from .pipelines.config.settings import check_spelling
from .pipelines.imports import run
from .pipelines.imports.plan import overlap_of
from .pipelines.imports.scheduled import choose, sync_chosen
from .pipelines.pricing.settings import ledger_settings
from .pipelines.sync.results import AccountResult, ImportResult, SyncResult
from .pipelines.warehouse.backends import chosen_warehouse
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
    with dlt_runtime():
        check_spelling()
        backfill = Backfill.parse(since, until)
        names = [accounts] if isinstance(accounts, str) else accounts
        warehouse = chosen_warehouse(database, destination, dataset)
        return sync_chosen(
            choose(warehouse, providers, names), backfill, warehouse, ledger_settings()
        )


def import_files(
    *files: str | Path,
    provider: str | None = None,
    account: str | None = None,
    currency: str | None = None,
    map: Mapping[str, str] | None = None,
    replace: bool = False,
    add: bool = False,
    dry_run: bool = False,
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
    with dlt_runtime():
        check_spelling()
        return run.import_files(
            files,
            BillOptions(provider, account, currency, map or {}, decimal_mark, date_order),
            overlap_of(replace=replace, add=add),
            chosen_warehouse(database, destination, dataset),
            ledger_settings(),
            dry_run=dry_run,
        )
