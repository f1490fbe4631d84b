"""Prices as the warehouse stores them, and as the ledger looks them up."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ....sources.common import DATE, NUMBER, TEXT, Table
from ....sources.common.records.tables import WHOLE_NUMBER
from ...state.columns import columns_of
from ...warehouse import Reader
from ..models import DAILY_USAGE
from .spreadsheet import bounded

RATE_TIERS = Table(
    "rate_tiers",
    {"tiers": TEXT, "from_quantity": NUMBER, "until_quantity": NUMBER}
    | {"numerator": WHOLE_NUMBER, "denominator": WHOLE_NUMBER, "quantity_limit": NUMBER},
    key=(),
    per_account=False,
)
TIERED_COSTS = Table(
    "tiered_costs",
    {"usage_date": DATE, **dict.fromkeys(("provider", "account", "record_id", "meter"), TEXT)}
    | {"cost": NUMBER},
    key=(),
    per_account=False,
)
TIER_TABLES = (RATE_TIERS, TIERED_COSTS)
"""They exist from the first tier on."""

# The ledger multiplies in 38 digits, of which a quantity takes up to 26.
_LARGEST_PRODUCT, _LARGEST_COST = 9 * 10**19, 10**15

Scope = tuple[str, str, str | None, str | None]


@dataclass(frozen=True)
class Rate:
    """A row of `rate_card`: the price of one of the meter's own units, as a fraction."""

    provider: str
    meter: str
    product: str | None
    valid_from: date
    valid_until: date
    numerator: int
    denominator: int
    currency: str
    quantity_limit: int
    """From this quantity on, the cost or its arithmetic would not fit the ledger's types."""
    pricing_unit: str | None = None
    """What the price was quoted for, such as "minutes" or "1000000 tokens"."""
    only_account: str | None = None
    tiers: str | None = None
    """Each one's start and price, as in `0:0 1000:1/600`. Then they alone give the cost."""

    @property
    def scope(self) -> Scope:
        return self.provider, self.meter, self.only_account, self.product


# An amount is multiplied by numerator / denominator, which is exact where a rate is not.
RATE_CARD = Table(
    "rate_card",
    columns_of(Rate)
    | {"numerator": WHOLE_NUMBER, "denominator": WHOLE_NUMBER, "quantity_limit": NUMBER},
    key=("provider",),
    per_account=False,
)


class Prices:
    """Looks a price up as `usage_records.sql` does."""

    def __init__(self, rates: Iterable[Rate]) -> None:
        self._rates: dict[Scope, list[Rate]] = defaultdict(list)
        for rate in rates:
            self._rates[rate.scope].append(rate)

    def of(
        self, provider: str, meter: str, account: str, product: str | None, usage_date: date
    ) -> tuple[Fraction, str, str | None] | None:
        for narrower in itertools.product((account.lower(), None), ((product or "").lower(), None)):
            for rate in self._rates.get((provider, meter, *narrower), ()):
                if rate.valid_from <= usage_date < rate.valid_until:
                    price = Fraction(int(rate.numerator), int(rate.denominator))
                    return price, rate.currency, rate.tiers
        return None


def quantity_limit(price: Fraction) -> int:
    if not price:
        return _LARGEST_PRODUCT
    return min(_LARGEST_PRODUCT // price.numerator, _LARGEST_COST // price)


def with_tiers(rate: Rate, prices: Mapping[Decimal, Fraction]) -> Rate:
    """`prices` are by the quantity from which they hold."""
    tiers = " ".join(f"{start:f}:{price}" for start, price in sorted(prices.items()))
    return replace(rate, quantity_limit=0, tiers=tiers)


def tier_rows(rates: Iterable[Rate]) -> Iterator[dict[str, Any]]:
    """Of `rate_tiers`."""
    for tiers in sorted({rate.tiers for rate in rates if rate.tiers}):
        starts, prices = zip(*(tier.split(":") for tier in tiers.split()), strict=True)
        ends = [*map(Decimal, starts[1:]), None]
        for start, end, price in zip(starts, ends, map(Fraction, prices), strict=True):
            values = Decimal(start), end, price.numerator, price.denominator, quantity_limit(price)
            yield dict(zip(RATE_TIERS.columns, (tiers, *values), strict=True))


def stored_rates(session: Reader) -> list[Rate]:
    """The first release stored 1900 or 9999 for an open end."""
    return [
        replace(rate, valid_from=bounded(rate.valid_from), valid_until=bounded(rate.valid_until))
        for rate in (Rate(**row) for row in session.all_rows(RATE_CARD))
    ]


def providers_repriced(session: Reader, old: Collection[Rate], new: Collection[Rate]) -> list[str]:
    """Those that have usage in the ledger whose price is another under the new card."""
    used = session.rows(
        "SELECT DISTINCT provider, meter, account, product, usage_date FROM $days "
        "WHERE cost_basis IN ('rate_card', 'unpriced')",
        days=DAILY_USAGE.table,
    )
    before, after = Prices(old), Prices(new)
    return sorted({row["provider"] for row in used if before.of(**row) != after.of(**row)})


def idle_accounts(session: Reader, rates: Iterable[Rate]) -> Iterator[str]:
    """A price for an account that is misspelt, or was renamed, leaves its usage to another."""
    if named := {(rate.provider, rate.only_account) for rate in rates if rate.only_account}:
        rows = session.rows("SELECT DISTINCT provider, account FROM $days", days=DAILY_USAGE.table)
        used = {(row["provider"], row["account"].lower()) for row in rows}
        for provider, account in sorted(named - used):
            if others := ", ".join(sorted(name for owner, name in used if owner == provider)):
                yield f"The rate card's account '{account}' has no usage. {provider} has: {others}."
