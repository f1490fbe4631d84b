"""What a provider's folder hands to the shared machinery."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from ..core.account import Account
from ..core.times import DAY, HOUR, Span
from ..incremental.feed import Feed
from ..records.tables import Table
from ..transport.http import Api
from ..transport.pacer import Pacer
from .reconcile import Comparison, StoredUsage

Audit = Callable[[Api, StoredUsage, Span], Iterable[Comparison]]


@dataclass(frozen=True)
class Balance:
    amount: Decimal
    unit: str


@dataclass(frozen=True, kw_only=True)
class Provider:
    name: str
    base_url: str | None
    """None for a self-hosted provider."""
    api_paths: tuple[str, ...]
    """The documented endpoints. People paste them, or their beginnings, after `base_url`."""
    key_variable: str | None
    """The vendor's usual environment variable; None if the provider needs no key."""
    auth: Callable[[str], Mapping[str, str]]
    feeds: tuple[Feed, ...]
    """The first holds the charges, and stands for the account in summaries."""
    probe: Callable[[Api], object]
    """The cheapest request that proves that an account works."""
    audit: Audit
    """The provider's own totals, next to the warehouse's."""
    quick_audit: Audit | None = None
    """For a sync to use in its place, if `audit` takes many requests."""
    meters: Mapping[str, str]
    """The ledger's meters for this provider, each with its unit."""
    currency: str | None = None
    """Of the costs that it reports, if it reports any."""
    balance: Callable[[Api], Balance | None] | None = None
    lookback: timedelta = HOUR
    retention: timedelta = 90 * DAY
    """Usage older than this may be gone from the provider without anything being wrong."""

    @property
    def enabling_setting(self) -> str:
        return "api_key" if self.key_variable else "base_url"

    @property
    def table(self) -> Table:
        """The one that holds the charges."""
        return self.feeds[0].table

    @property
    def has_history(self) -> bool:
        return self.feeds[0].has_history

    def connect(
        self, account: Account, stop: threading.Event | None = None, pacer: Pacer | None = None
    ) -> Api:
        return Api(account, self.auth(account.api_key) if account.api_key else {}, stop, pacer)
