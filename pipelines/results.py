"""What a sync, an import or a check did. Most of these are public."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Literal

from ..sources.common.core.errors import UsagehouseError
from ..sources.common.core.times import Span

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


@dataclass(frozen=True)
class ImportedSpend:
    provider: str
    account: str
    period_start: datetime
    period_end: datetime
    rows: int
    cost: Decimal | None
    currency: str | None
    loaded_by_api: list[Span]
    """The rows of these times are stored, and are not in the ledger."""
    revenue: Decimal | None = None
    included: bool = False


@dataclass(frozen=True)
class RestatedTotal:
    """What some accounts' imported rows add up to in a period of which some were replaced."""

    accounts: list[str]
    period_start: datetime
    period_end: datetime
    currency: str | None
    before: Decimal
    after: Decimal


@dataclass(frozen=True)
class PassedOver:
    file: str
    reason: str


@dataclass(kw_only=True)
class ImportResult:
    status: str
    """imported, unchanged or dry_run."""
    import_id: int | None
    files: list[str]
    rows: int
    rows_replaced: int
    same_as: list[int]
    """The earlier imports that hold the files which were left out."""
    spend: list[ImportedSpend]
    file_errors: list[str] = field(default_factory=list)
    """Of the rule files. The import stands all the same."""
    restated: list[RestatedTotal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What else a watched delivery did, or left as it was."""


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
    imports: list[ImportResult] = field(default_factory=list)
    file_errors: list[str] = field(default_factory=list)
    """Of the other rule files and of watched files. All else is loaded all the same."""
    passed_over: list[PassedOver] = field(default_factory=list)
    """Watched files that do not count. Each is named once, or for as long as it waits."""

    @property
    def input_errors(self) -> list[str]:
        return list(filter(None, [self.rate_card_error, *self.file_errors]))

    @property
    def ok(self) -> bool:
        return not self.input_errors and all(account.status == "ok" for account in self.accounts)

    def raise_on_failure(self) -> None:
        """For orchestrators, which take an exception for a failed task."""
        failures = [f"{a}: {a.error or a.status}" for a in self.accounts if a.status != "ok"]
        if not self.ok:
            raise UsagehouseError("\n".join([*failures, *self.input_errors]))


@dataclass(frozen=True)
class CheckResult:
    name: str
    ok: bool
    detail: str
