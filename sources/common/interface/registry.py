"""The providers that a project can use."""

from collections.abc import Iterable, Iterator, Mapping
from zoneinfo import ZoneInfo

from ..incremental.feed import Feed
from .provider import Provider


class Registry(Mapping[str, Provider]):
    """By name. A warehouse may also hold others: imported ones, and those no longer installed."""

    def __init__(self, providers: Iterable[Provider] = (), broken: Mapping[str, str] = {}) -> None:
        """Of two with one name, the later counts. `broken` says why others cannot be used."""
        self.broken = broken
        self._providers = {provider.name: provider for provider in providers}
        self.feeds: Mapping[str, Feed] = {f.table.name: f for p in self.values() for f in p.feeds}

    def __getitem__(self, name: str) -> Provider:
        return self._providers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._providers)

    def __len__(self) -> int:
        return len(self._providers)

    def with_(self, others: Iterable[Provider]) -> "Registry":
        return Registry([*self.values(), *others], self.broken)

    def title(self, name: str) -> str:
        return self[name].title if name in self else name

    def zone_of(self, name: str, ledger_zone: ZoneInfo) -> ZoneInfo:
        """Where a provider's days begin. A whole day's total cannot be moved to another zone."""
        return ZoneInfo("UTC") if name in self and self[name].has_daily_totals else ledger_zone
