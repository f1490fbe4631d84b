"""The accounts that the settings and the warehouse know."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.core.times import END_OF_TIME, EPOCH
from ...sources.common.records.tables import ACCOUNT
from ...sources.registry import PROVIDERS
from ..models.imported import counting_rows, import_parts
from ..sync.admission import Admission, unused_message
from ..sync.bookkeeping import AccountId, refuse_mistyped_dataset
from ..sync.status import account_statuses
from ..warehouse import Session, Warehouse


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

    @property
    def is_only_imported(self) -> bool:
        return self.provider not in PROVIDERS or (self.imported_rows > 0 and not self.records)


def list_accounts(warehouse: Warehouse, configured: Sequence[Account]) -> list[ListedAccount]:
    stored, admission = {}, Admission(configured, None)
    if warehouse.exists:
        with warehouse.reading() as session:
            stored, admission = stored_accounts(session), Admission(configured, session)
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
        elif listed.is_only_imported and not listed.configured:
            listed.state = "imported"
        elif not listed.configured:
            listed.state = "not configured"
        elif unused := [account for account in admission.unused if AccountId.of(account) == name]:
            listed.state, listed.note = "not used", unused_message(*unused)
        elif not listed.in_warehouse:
            listed.state = "never synced"
        listing.append(listed)
    return listing


def stored_accounts(session: Session) -> dict[AccountId, ListedAccount]:
    refuse_mistyped_dataset(session)
    found = {
        AccountId(s.provider, s.account): ListedAccount(
            s.provider, s.account, in_warehouse=True, last_success_at=s.last_success_at
        )
        for s in account_statuses(session)
    }
    for provider, table in ((p, table) for p in PROVIDERS.values() for table in p.usage_tables):
        session.require_readable([table.name])
        if table.name not in session.table_names:
            continue
        time = session.column(table.time or "")
        for row in session.rows(
            f"SELECT account, count(*) AS n, min({time}) AS since, max({time}) AS till "
            f"FROM {session.name(table.name)} GROUP BY account"
        ):
            name = AccountId(provider.name, row[ACCOUNT])
            listed = found.setdefault(name, ListedAccount(*name, in_warehouse=True))
            listed.records += row["n"]
            listed.first_record_at = min(row["since"], listed.first_record_at or row["since"])
            listed.last_record_at = max(row["till"], listed.last_record_at or row["till"])
    counts = counting_rows(session, by="concat(provider, '/', account)")
    for part in import_parts(session):
        name = AccountId(part.provider, part.account)
        listed = found.setdefault(name, ListedAccount(*name, in_warehouse=True))
        listed.imported_rows = counts[str(name)]
        if listed.is_only_imported:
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


def require_known(account: AccountId, known: Collection[AccountId]) -> None:
    if account.provider not in (providers := [*PROVIDERS, *{name.provider for name in known}]):
        raise unknown_name("provider", account.provider, dict.fromkeys(providers))
    if account not in known:
        choices = ", ".join(map(str, sorted(known))) or "none"
        raise SettingsError(f"The warehouse has no account {account}. It has: {choices}.")
