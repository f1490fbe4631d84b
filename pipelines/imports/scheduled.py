"""All that `sync` does: it reads the providers' APIs, and then the watched folders."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.common.incremental.coverage import Backfill
from ...sources.registry import PROVIDERS
from ..config.accounts import all_accounts, chosen_accounts
from ..config.providers import FILES
from ..models.imported import import_parts
from ..models.staleness import read_states
from ..pricing.settings import LedgerSettings
from ..sync.bookkeeping import saved_cursors
from ..sync.results import SyncResult
from ..sync.run import run_sync
from ..sync.settings import reconcile_settings
from ..sync.worker import OnProgress
from ..warehouse import Warehouse
from .watched.run import import_watched
from .watched.settings import WatchedSource, watched_sources


@dataclass(frozen=True)
class Chosen:
    accounts: Sequence[Account]
    sources: Sequence[WatchedSource]


def choose(warehouse: Warehouse, providers: Sequence[str], names: Sequence[str] = ()) -> Chosen:
    """Among providers, `files` stands for the watched folders."""
    sources, apis = watched_sources(), [name for name in providers if name.lower() != FILES]
    if len(apis) < len(providers):
        if not sources:
            raise SettingsError(f"No source of files is configured under [sources.{FILES}.NAME].")
        return Chosen(chosen_accounts(apis, names) if apis or names else [], sources)
    if apis or names:
        return Chosen(chosen_accounts(apis, names), [])
    needs_no_account = not all_accounts() and (sources or _has_only_imports(warehouse))
    return Chosen([] if needs_no_account else chosen_accounts(), sources)


def accounts_to_verify(warehouse: Warehouse, providers: Sequence[str]) -> Sequence[Account]:
    """An imported provider has none, and only its ledger is compared."""
    apis = [n for n in providers if n.lower() in PROVIDERS or not _is_stored(warehouse, n.lower())]
    return choose(warehouse, apis).accounts if apis or not providers else []


def sync_chosen(
    chosen: Chosen,
    backfill: Backfill | None,
    warehouse: Warehouse,
    ledger: LedgerSettings,
    on_progress: OnProgress = lambda result, done: None,
) -> SyncResult:
    reconciling = reconcile_settings()
    result = run_sync(chosen.accounts, backfill, warehouse, ledger, reconciling, on_progress)
    if chosen.sources and not warehouse.stop.is_set():
        with suppress(Stopped):
            import_watched(chosen.sources, warehouse, ledger, result)
    return result


def is_imported(warehouse: Warehouse, provider: str) -> bool:
    """Or may yet be, from a watched folder."""
    return bool(watched_sources()) or _is_stored(warehouse, provider)


def _is_stored(warehouse: Warehouse, provider: str) -> bool:
    if not warehouse.exists:
        return False
    with warehouse.reading() as session:
        return provider in read_states(session)


def _has_only_imports(warehouse: Warehouse) -> bool:
    """Then a sync has a use without any key: it applies changed prices and customer rules."""
    if not warehouse.exists:
        return False
    with warehouse.reading() as session:
        return bool(import_parts(session, with_undone=True)) and not saved_cursors(session)
