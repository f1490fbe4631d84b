"""Amounts by day, and how far each account has been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property

from ...sources.files.amounts import total
from ..ledger.periods import Days


@dataclass(frozen=True)
class Watermark:
    """Usage after `read_until` is not in the ledger yet."""

    provider: str
    account: str
    feed: str
    read_until: datetime | None
    is_retired: bool = False

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}"


@dataclass(frozen=True)
class Series:
    """An amount for each day on which one account had any."""

    provider: str
    account: str
    measure: str
    unit: str
    by_day: Mapping[date, Decimal]
    unfinished_from: date
    """The first day that has not been read to its end."""
    is_retired: bool = False
    is_imported: bool = False
    other_by_day: Mapping[date, Decimal] = field(default_factory=dict)
    """The part of `by_day` that is no usage: purchases, tax, credits and adjustments."""
    contract_by_day: Mapping[date, Decimal] = field(default_factory=dict)
    """The part of those that comes from the user's contracts."""
    upcoming: Decimal = Decimal(0)
    """What those are yet to charge in this month."""

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}"

    @cached_property
    def usage(self) -> "Series":
        others = self.other_by_day
        amounts = {day: amount - others.get(day, 0) for day, amount in self.by_day.items()}
        by_day = {day: amount for day, amount in amounts.items() if amount or day not in others}
        return replace(self, by_day=by_day, other_by_day={}, contract_by_day={})

    def total(self, days: Days) -> Decimal:
        return total(amount for day, amount in self.by_day.items() if day in days)
