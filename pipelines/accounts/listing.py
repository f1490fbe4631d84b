"""The accounts that the settings and the warehouse know."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from ...sources.common import Registry
from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.core.times import END_OF_TIME, EPOCH
from ..ledger.inputs.imported import count_current
from ..ledger.inputs.uninstalled import uninstalled_note
from ..state.accounts import AccountId
from ..state.cursors import refuse_mistyped_dataset, uninstalled_providers
from ..state.imports import import_parts
from ..state.raw_rows import stored_extents
from ..state.status import account_statuses
from ..warehouse import Reader, Warehouse
from .admission import Admission


@dataclass
class ListedAccount:
    provider: str
    account: str
    state: str = "active"
    configured: bool = False
    in_warehouse: bool = False
    records: int = 0
    first_record_at: datetime | None = None
    last_record_at: datetime | None = None
    last_success_at: datetime | None = None
    note: str | None = None
    imported_rows: int = 0


def list_accounts(warehouse: Warehouse, configured: Sequence[Account]) -> list[ListedAccount]:
    stored, admission = {}, Admission(warehouse.providers, configured, None)
    providers, uninstalled = warehouse.providers, list[str]()
    if warehouse.exists:
        with warehouse.reading() as session:
            stored = stored_accounts(session)
            admission = Admission(session.providers, configured, session)
            providers, uninstalled = session.providers, uninstalled_providers(session)
    in_settings, listing = set(map(AccountId.of, configured)), []
    for name in sorted({*stored, *in_settings}):
        listed, state = stored.get(name, ListedAccount(*name)), admission.state(name)
        listed.configured, listed.note = name in in_settings, admission.refusals.get(name)
        if state.same_as and not listed.note:
            listed.note = f"Its last sync found the records of {name.provider}/{state.same_as}."
        if state.retired_at:
            listed.state = "retired"
        elif listed.note:
            listed.state = "refused"
        elif name.provider in uninstalled:
            listed.state, listed.note = "not configured", uninstalled_note(name.provider)
        elif is_only_imported(listed, providers) and not listed.configured:
            listed.state = "imported"
        elif not listed.configured:
            listed.state = "not configured"
        elif unused := [account for account in admission.unused if AccountId.of(account) == name]:
            listed.state, listed.note = "not used", admission.unused_message(*unused)
        elif not listed.in_warehouse:
            listed.state = "never synced"
        listing.append(listed)
    return listing


def is_only_imported(account: ListedAccount, providers: Registry) -> bool:
    return account.provider not in providers or (account.imported_rows > 0 and not account.records)


def stored_accounts(session: Reader) -> dict[AccountId, ListedAccount]:
    refuse_mistyped_dataset(session)
    found = {
        AccountId(s.provider, s.account): ListedAccount(
            s.provider, s.account, in_warehouse=True, last_success_at=s.last_success_at
        )
        for s in account_statuses(session)
    }
    for provider, table in ((p, t) for p in session.providers.values() for t in p.usage_tables):
        for account, (rows, span) in stored_extents(session, table).items():
            name = AccountId(provider.name, account)
            listed = found.setdefault(name, ListedAccount(*name, in_warehouse=True))
            listed.records += rows
            listed.first_record_at = min(span.start, listed.first_record_at or span.start)
            listed.last_record_at = max(span.end, listed.last_record_at or span.end)
    counts = count_current(session, "provider", "account")
    for part in import_parts(session):
        name = AccountId(part.provider, part.account)
        listed = found.setdefault(name, ListedAccount(*name, in_warehouse=True))
        listed.imported_rows = counts[name]
        if is_only_imported(listed, session.providers):
            listed.first_record_at = min(part.period_start, listed.first_record_at or END_OF_TIME)
            listed.last_record_at = max(part.period_end, listed.last_record_at or EPOCH)
    return found


def parse_account(text: str) -> AccountId:
    provider, _, name = text.partition("/")
    if not name:
        raise SettingsError(
            f"'{text}' is not PROVIDER/NAME, such as soniox/default. "
            "`usagehouse accounts` lists them."
        )
    return AccountId(provider.lower(), name)


def require_known(account: AccountId, known: Collection[AccountId], providers: Registry) -> None:
    if account.provider not in (names := [*providers, *{name.provider for name in known}]):
        raise unknown_name("provider", account.provider, dict.fromkeys(names))
    if account not in known:
        choices = ", ".join(map(str, sorted(known))) or "none"
        raise SettingsError(f"The warehouse has no account {account}. It has: {choices}.")
