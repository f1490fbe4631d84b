"""What a sync did."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Literal

from ...sources.common.core.errors import UsagehouseError

Status = Literal["running", "ok", "failed", "interrupted"]


@dataclass(kw_only=True)
class AccountResult:
    """A row of `sync_runs`."""

    run_id: str
    provider: str
    account: str
    started_at: datetime
    finished_at: datetime | None = None
    status: Status = "running"
    rows_read: int = 0
    rows_added: int = 0
    rows_rejected: int = 0
    requests: int = 0
    range_start: datetime | None = None
    range_end: datetime | None = None
    error: str | None = None
    balance: Decimal | None = None
    balance_unit: str | None = None

    def __str__(self) -> str:
        return f"{self.provider}/{self.account}"


@dataclass(frozen=True)
class Reconciled:
    """How many of an account's days came out in each way."""

    provider: str
    account: str
    tied: int
    repaired: int
    differing: int
    not_checkable: int


@dataclass
class SyncResult:
    accounts: list[AccountResult]
    schema_changes: list[str] = field(default_factory=list)
    """New columns, as `table.column`."""
    rate_card_error: str | None = None
    """Set if the rate card could not be read. Usage is loaded all the same."""
    reconciled: list[Reconciled] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    """The accounts that were skipped for that reason, as `provider/account`."""

    @property
    def ok(self) -> bool:
        return not self.rate_card_error and all(account.status == "ok" for account in self.accounts)

    def raise_on_failure(self) -> None:
        """For orchestrators, which take an exception for a failed task."""
        failures = [f"{a}: {a.error or a.status}" for a in self.accounts if a.status != "ok"]
        if not self.ok:
            raise UsagehouseError("\n".join(filter(None, [*failures, self.rate_card_error])))
