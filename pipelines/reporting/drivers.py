"""Why an amount changed: which products and customers, and how much is volume or price."""

from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal, localcontext
from typing import Any

from ...sources.files.amounts import EXACT, total
from ..ledger.customer_tables import CUSTOMER_DAYS
from ..ledger.periods import Days
from .formatting import round_half_up, signed
from .ledger_reader import LedgerReader
from .query import IS_CUSTOMERS_COST, PRESENT, Filter, Is, Measure, Movement, Query, Sum

TOP = 5


@dataclass(frozen=True)
class Driver:
    name: str | None
    """None for usage without a product, or without a customer."""
    provider: str | None
    change: Decimal
    volume: Decimal | None = None
    price: Decimal | None = None


@dataclass(frozen=True)
class Drivers:
    """`volume`, `price` and `other` add up to `change`."""

    against: Days
    change: Decimal
    volume: Decimal
    """More or less of each meter, at its earlier price. What started or stopped is all volume."""
    price: Decimal
    """Another cost per unit of the same meter, which a discount or an exchange rate also causes."""
    other: Decimal
    """Charges that have no quantity."""
    products: list[Driver]
    customers: list[Driver]

    def split(self, unit: str) -> str:
        parts = {"volume": self.volume, "price": self.price, "without a quantity": self.other}
        shown = (f"{signed(v, unit)} {name}" for name, v in parts.items() if self._matters(v))
        return ", ".join(shown)

    def sentence(self, unit: str) -> str:
        def named(drivers: list[Driver], nameless: str) -> str:
            largest = [d for d in drivers[:3] if d.change >= self.change / 10 > 0]
            return ", ".join(f"{d.name or nameless} ({signed(d.change, unit)})" for d in largest)

        products = named(self.products, "no product")
        customers = named(self.customers, "no customer")
        return (
            f"Against {self.against}: {self.split(unit) or 'no change'}"
            + f"; mostly {products}" * bool(products)
            + f", for {customers}" * bool(customers)
            + "."
        )

    def _matters(self, part: Decimal) -> bool:
        return abs(part) * 200 > max(map(abs, (self.volume, self.price, self.other)))


def drivers(
    ledger: LedgerReader,
    now: Days,
    before: Days,
    where: Filter | None = None,
    amount: str = "reporting_cost",
    *,
    names_customers: bool = True,
) -> Drivers:
    where = {**(where or {}), amount: PRESENT}
    # A refund or a flat fee must not pass for a change in the price of the meter beside it.
    is_metered = {amount: Is(">=", 0), "quantity": Is(">", 0)}
    measures = {
        f"{name}_{when}": Sum(column, period, only)
        for when, period in (("now", now), ("before", before))
        for name, column, only in (
            ("amount", amount, {}),
            ("metered", amount, is_metered),
            ("quantity", "quantity", is_metered),
        )
    }
    by_meter = Query([now, before], ["provider", "product", "meter", "unit"], measures, where)
    products: dict[tuple[str | None, str], list[tuple[Decimal, ...]]] = defaultdict(list)
    for row in ledger.totals(by_meter):
        products[row["product"], row["provider"]].append(_split(row))
    found = [Driver(*key, *map(total, zip(*parts, strict=True))) for key, parts in products.items()]
    change, volume, price = (
        total(getattr(driver, part) for driver in found) for part in ("change", "volume", "price")
    )
    moved = (driver for driver in found if driver.change)
    return Drivers(
        before,
        change,
        volume,
        price,
        total([change, volume.copy_negate(), price.copy_negate()]),
        sorted(moved, key=lambda d: (-abs(d.change), d.provider, d.name or ""))[:TOP],
        _customers(ledger, now, before, where, amount) if names_customers else [],
    )


def _split(row: dict[str, Any]) -> tuple[Decimal, Decimal, Decimal]:
    """One meter's change, and the parts of it that are volume and price."""
    with localcontext(EXACT):
        volume = metered = row["metered_now"] - row["metered_before"]
        if row["quantity_before"] and row["quantity_now"]:
            more = row["quantity_now"] - row["quantity_before"]
            volume = round_half_up(more * row["metered_before"] / row["quantity_before"], 18)
        return row["amount_now"] - row["amount_before"], volume, metered - volume


def _customers(
    ledger: LedgerReader, now: Days, before: Days, where: Filter, amount: str
) -> list[Driver]:
    if not ledger.has_customers:
        return []
    sums = {"amount_now": Sum(amount, now), "amount_before": Sum(amount, before)}
    measures: dict[str, Measure] = {**sums, "moved": Movement(*sums.values())}
    query = Query([now, before], ["customer"], measures, where, ["moved"], TOP)
    if amount == "reporting_cost":  # a quantity is not shared
        own = {name: wanted for name, wanted in where.items() if name != amount}
        query = replace(query, where={**own, **IS_CUSTOMERS_COST}, of=CUSTOMER_DAYS)
    return [
        Driver(row["customer"], None, EXACT.subtract(row["amount_now"], row["amount_before"]))
        for row in ledger.totals(query)
        if row["moved"]
    ]
