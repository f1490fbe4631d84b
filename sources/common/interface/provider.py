"""What a provider's folder hands to the shared machinery."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal

from ..core.account import Account
from ..core.times import DAY, HOUR, Span
from ..incremental.feed import Feed
from ..records.tables import Table
from ..transport.http import Api
from ..transport.pacer import Pacer
from ..transport.replies import ReplyRules
from .reconcile import Comparison, StoredUsage

BUILT_IN_ORIGIN = "built-in"

CompareTotals = Callable[[Api, StoredUsage, Span], Iterable[Comparison]]


@dataclass(frozen=True)
class Balance:
    amount: Decimal
    unit: str


@dataclass(frozen=True)
class Credential:
    variable: str
    """The vendor's usual one."""
    is_secret: bool = True


@dataclass(frozen=True, kw_only=True)
class Provider:
    name: str
    origin: str = BUILT_IN_ORIGIN
    """Or file, plugin, warehouse, or copy for a file that equals the built-in description."""
    spelling: str | None = None
    """The vendor's own, if that is more than a capital letter."""
    base_url: str | None
    """None for a self-hosted provider."""
    api_paths: tuple[str, ...]
    """The documented endpoints. People paste them, or their beginnings, after `base_url`."""
    key_variable: str | None
    """The vendor's usual environment variable; None if the provider needs no key."""
    auth: Callable[[Account], Mapping[str, str]]
    """The headers for every request. It may raise a `SettingsError`."""
    feeds: tuple[Feed, ...]
    """The first holds the charges, and stands for the account in summaries."""
    probe: Callable[[Api], object]
    """The cheapest request that proves that an account works."""
    compare_totals: CompareTotals
    """The provider's own totals, next to the warehouse's."""
    compare_quickly: CompareTotals | None = None
    """For a sync to use in its place, if `compare_totals` takes many requests."""
    meters: Mapping[str, str]
    """The ledger's meters for this provider, each with its unit, if the list is fixed."""
    currency: str | None = None
    """Of the costs that it reports, if it reports any."""
    balance: Callable[[Api], Balance | None] | None = None
    lookback: timedelta = HOUR
    retention: timedelta = 90 * DAY
    """Usage older than this may be gone from the provider without anything being wrong."""

    requests_per_second: float | None = None
    """By default, to stay under a limit that is known."""
    max_concurrency: int | None = None
    credentials: Mapping[str, Credential] = field(default_factory=dict)
    """The settings that it has besides `api_key`."""
    enabling_setting: str = "api_key"
    """An account is configured once it has this one."""
    replies: ReplyRules = field(default_factory=ReplyRules)
    is_opt_in: bool = False
    """It has no tables until it is used. Its variables alone do not start it in a warehouse that
    holds data, since they may be set for another program."""

    @property
    def title(self) -> str:
        return self.spelling or self.name.capitalize()

    @property
    def table(self) -> Table:
        """The one that holds the charges."""
        return self.feeds[0].table

    @property
    def usage_tables(self) -> list[Table]:
        """Those whose rows enter the ledger by their time, beginning with `table`."""
        return [table for table in self.feeds[0].tables if table.time]

    @property
    def has_daily_totals(self) -> bool:
        """Then a row keeps its UTC date in every time zone, and each sync reads weeks again."""
        return self.feeds[0].step == DAY

    @property
    def all_credentials(self) -> dict[str, Credential]:
        key = {"api_key": Credential(self.key_variable)} if self.key_variable else {}
        return {**self.credentials, **key}

    @property
    def has_history(self) -> bool:
        return self.feeds[0].has_history

    def connect(
        self, account: Account, stop: threading.Event | None = None, pacer: Pacer | None = None
    ) -> Api:
        return Api(account, self.auth(account), self.replies, stop, pacer)


def key_header(name: str, scheme: str = "") -> Callable[[Account], Mapping[str, str]]:
    """The usual `auth`."""
    return lambda account: {name: f"{scheme} {account.api_key}".strip()} if account.api_key else {}
