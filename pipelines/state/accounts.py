"""What the warehouse remembers about accounts themselves, and about changes to their names."""

import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

from ...sources.common import TEXT, Account, Table
from ..warehouse import Reader, Session
from .columns import columns_of


class AccountId(NamedTuple):
    provider: str
    account: str

    @classmethod
    def of(cls, account: Account) -> "AccountId":
        return cls(account.provider, account.name)

    def __str__(self) -> str:
        return f"{self.provider}/{self.account}"


@dataclass(frozen=True)
class AccountState:
    retired_at: datetime | None = None
    reconciled_at: datetime | None = None
    same_as: str | None = None
    """The account whose usage this one was refused for repeating."""
    doubled_at: datetime | None = None
    """Set if it was found to hold such rows already."""


ACCOUNT_STATES = Table(
    "account_states",
    {"provider": TEXT} | columns_of(AccountState),
    key=("provider",),
    is_public=True,
)
StateUpdates = Mapping[AccountId, Mapping[str, Any]]
"""New values for some of the fields."""


@dataclass(frozen=True)
class AccountChange:
    """Saved before the first row moves, because the tables cannot all change in one commit."""

    provider: str
    old_name: str
    new_name: str | None
    """None for a removal."""
    started_at: datetime
    finished_at: datetime | None = None

    @property
    def old(self) -> AccountId:
        return AccountId(self.provider, self.old_name)

    @property
    def accounts(self) -> list[AccountId]:
        return [AccountId(self.provider, name) for name in (self.old_name, self.new_name) if name]

    @property
    def unfinished_message(self) -> str:
        words = ("rename", self.old, self.new_name) if self.new_name else ("remove", self.old)
        return f"{accounts_command(*words)} was cut short. Run it again."


ACCOUNT_CHANGES = Table(
    "account_changes",
    columns_of(AccountChange),
    key=("provider", "old_name"),
    per_account=False,
    is_public=True,
)


def accounts_command(*words: object) -> str:
    return f"`usagehouse accounts {shlex.join(map(str, words))}`"


def account_states(session: Reader) -> dict[AccountId, AccountState]:
    return {
        AccountId(row.pop("provider"), row.pop("account")): AccountState(**row)
        for row in session.all_rows(ACCOUNT_STATES)
    }


def retired_accounts(session: Reader) -> set[AccountId]:
    return {account for account, state in account_states(session).items() if state.retired_at}


def update_states(session: Session, updates: StateUpdates) -> None:
    if not updates:
        return
    states = account_states(session)
    rows = [
        account._asdict() | asdict(replace(states.get(account, AccountState()), **fields))
        for account, fields in updates.items()
    ]
    session.upsert(ACCOUNT_STATES, rows)


def account_changes(session: Reader) -> list[AccountChange]:
    return [AccountChange(**row) for row in session.all_rows(ACCOUNT_CHANGES)]


def save_change(session: Session, change: AccountChange) -> None:
    session.upsert(ACCOUNT_CHANGES, [asdict(change)])


def doubled_message(account: AccountId, other: AccountId) -> str:
    return (
        f"{other} and {account} hold the same records, which count twice. To make them one "
        f"account, run {accounts_command('rename', other, account.account)}."
    )
