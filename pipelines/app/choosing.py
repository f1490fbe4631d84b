"""The accounts and watched folders that a command is to work on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError
from ..config.accounts import all_accounts, broken_providers, chosen_accounts
from ..config.lookup import FILES
from ..imports.watched.settings import WatchedSource, watched_sources
from ..state.builds import read_states
from ..state.cursors import saved_cursors
from ..state.imports import import_parts
from ..warehouse import Warehouse


@dataclass(frozen=True)
class Chosen:
    accounts: Sequence[Account]
    sources: Sequence[WatchedSource]
    mistakes: Sequence[str] = ()
    """Of the providers that would have been among them."""


def choose(warehouse: Warehouse, providers: Sequence[str], names: Sequence[str] = ()) -> Chosen:
    """Among providers, `files` stands for the watched folders."""
    sources, apis = watched_sources(), [name for name in providers if name.lower() != FILES]
    if len(apis) < len(providers):
        if not sources:
            raise SettingsError(f"No source of files is configured under [sources.{FILES}.NAME].")
        return Chosen(
            chosen_accounts(warehouse.providers, apis, names) if apis or names else [], sources
        )
    if apis or names:
        return Chosen(chosen_accounts(warehouse.providers, apis, names), [])
    needs_no_account = not all_accounts(warehouse.providers) and (
        sources or _has_only_imports(warehouse)
    )
    accounts = [] if needs_no_account else chosen_accounts(warehouse.providers)
    return Chosen(accounts, sources, broken_providers(warehouse.providers))


def accounts_to_verify(warehouse: Warehouse, providers: Sequence[str]) -> Sequence[Account]:
    """An imported provider has none, and only its ledger is compared."""
    apis = [
        n
        for n in providers
        if n.lower() in warehouse.providers or not _is_stored(warehouse, n.lower())
    ]
    return choose(warehouse, apis).accounts if apis or not providers else []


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
