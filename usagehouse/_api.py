"""What orchestrators call. Everything here is also in the `usagehouse` package itself."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from .pipelines.config.accounts import chosen_accounts
from .pipelines.config.runtime import dlt_runtime
from .pipelines.config.settings import check_spelling
from .pipelines.pricing.settings import ledger_settings
from .pipelines.sync.results import AccountResult, SyncResult
from .pipelines.sync.run import run_sync
from .pipelines.sync.settings import reconcile_settings
from .pipelines.warehouse.backends import chosen_warehouse
from .pipelines.warehouse.errors import WarehouseBusy
from .sources.common.core.errors import SettingsError, UsagehouseError
from .sources.common.incremental.coverage import Backfill

__all__ = [
    "AccountResult",
    "SettingsError",
    "SyncResult",
    "UsagehouseError",
    "WarehouseBusy",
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
        chosen = chosen_accounts(providers, names)
        warehouse = chosen_warehouse(database, destination, dataset)
        return run_sync(chosen, backfill, warehouse, ledger_settings(), reconcile_settings())
