"""What a user can do with a project's accounts."""

from dataclasses import dataclass

from ...sources.common import Account, Span
from ...sources.common.incremental.coverage import Backfill
from ..accounts.listing import ListedAccount, list_accounts
from ..config.accounts import all_accounts
from ..state.accounts import AccountId
from ..upkeep.rename_and_remove import Holdings, change_account, holdings
from ..upkeep.retire_and_gaps import accept_gaps, set_retired
from ..warehouse import Warehouse


@dataclass(frozen=True)
class Accounts:
    warehouse: Warehouse

    def listing(self) -> list[ListedAccount]:
        return list_accounts(self.warehouse, all_accounts(self.warehouse.providers))

    def configured(self) -> dict[AccountId, Account]:
        return {
            AccountId.of(account): account for account in all_accounts(self.warehouse.providers)
        }

    def rename(self, old: AccountId, new: AccountId, *, merge: bool = False) -> bool:
        """Returns False if that had been done already."""
        return change_account(self.warehouse, old, new.account, merge=merge)

    def holdings(self, account: AccountId) -> Holdings | None:
        return holdings(self.warehouse, account)

    def remove(self, account: AccountId) -> None:
        change_account(self.warehouse, account, None)

    def retire(self, account: AccountId, *, undo: bool = False) -> None:
        set_retired(self.warehouse, account, self.configured(), retired=not undo)

    def accept_gaps(self, account: AccountId, within: Backfill | None) -> list[Span]:
        start_date = getattr(self.configured().get(account), "start_date", None)
        return list(accept_gaps(self.warehouse, account, start_date, within or Backfill()))
