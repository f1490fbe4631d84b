"""A customer's month, line by line, with nothing of any other customer."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Decimal, localcontext
from typing import Any, Literal

import msgspec

from ...sources.common.core.errors import SettingsError
from ...sources.files.amounts import EXACT, total
from ..ledger.customer_tables import CUSTOMER_DAYS, SHARED_PARTS
from ..ledger.models import DAILY_USAGE
from ..ledger.money import places_of
from ..ledger.periods import Days, month_of
from ..ledger.rules.allocations import BY_COST, BY_SHARES, EVENLY, method_of
from ..state.closes import BOOKED_STATEMENTS, Close
from ..warehouse import equal
from .books import adjustment_rows
from .customer_names import CustomerNames
from .formatting import round_half_up
from .ledger_reader import LedgerReader
from .query import PRESENT, Query, Sum

_CUSTOMERS_AT_ONCE = 250
_BASIS_NOTES = {"included": ["included"], "rate_card": ["estimated"]}
_WAYS = {
    BY_COST: "by your direct cost",
    EVENLY: "equally among active customers",
    BY_SHARES: "by a fixed share",
}


@dataclass(frozen=True)
class Line:
    kind: Literal["direct", "shared", "adjustment", "markup"]
    provider: str = ""
    product: str = ""
    meter: str = ""
    quantity: Decimal | None = None
    unit: str = ""
    amount: Decimal | None = None
    """None if it is not known."""
    explanation: str = ""


@dataclass(frozen=True)
class Statement:
    customer: str
    period: Days
    currency: str
    lines: list[Line]
    total: Decimal


def parse_markup(text: str | None) -> Decimal:
    if not re.fullmatch(r"-?\d{1,4}(\.\d{1,6})?", plain := (text or "0").removesuffix("%").strip()):
        raise SettingsError(f"--markup is '{text}'. Write a percentage, such as 15 or 12.5.")
    if (percent := Decimal(plain)) <= -100:
        raise SettingsError("--markup must be above -100.")
    return percent


def _customers_in(ledger: LedgerReader, period: Days) -> set[str]:
    """With usage, cost or revenue."""
    named = Query([period], ["customer"], where={"customer": PRESENT})
    queries = named, replace(named, of=CUSTOMER_DAYS)
    return {row["customer"] for query in queries for row in ledger.totals(query)}


class BookedLines:
    """As they were when the month was closed."""

    def __init__(self, ledger: LedgerReader, close: Close) -> None:
        rows = ledger.session.all_rows(BOOKED_STATEMENTS, equal(close_id=close.close_id))
        self._texts = {row["customer"]: row["lines"] for row in rows}
        self.customers = sorted(self._texts)

    def of(self, customers: Sequence[str]) -> Iterator[tuple[str, list[Line]]]:
        return ((c, msgspec.json.decode(self._texts[c], type=list[Line])) for c in customers)


class CurrentLines:
    """Each customer's, before they are rounded."""

    def __init__(self, ledger: LedgerReader, period: Days) -> None:
        self._ledger, self._period = ledger, period
        by = ["customer", "provider"]
        self._adjustments: dict[str, list[Line]] = defaultdict(list)
        for row in adjustment_rows(ledger, month_of(period.first), by):
            title, said = ledger.session.providers.title(row["provider"]), row["usage_month"]
            line = Line("adjustment", title, amount=row["cost"], explanation=f"For {said:%B %Y}")
            self._adjustments[row["customer"]].append(line)
        self.customers = sorted({*_customers_in(ledger, period), *filter(None, self._adjustments)})
        ever = ledger.session.rows(
            "SELECT DISTINCT customer FROM $usage WHERE customer IS NOT NULL",
            usage=DAILY_USAGE.table,
        )
        self._known = CustomerNames({*self.customers, *(row["customer"] for row in ever)})
        by = ["provider", "product", "split_by"]
        wholes = ledger.totals(Query([period], by, {"cost": Sum()}, of="shared_costs"))
        self._wholes = {tuple(row[name] for name in by): row["cost"] for row in wholes}

    def of(self, customers: Sequence[str]) -> Iterator[tuple[str, list[Line]]]:
        for start in range(0, len(customers), _CUSTOMERS_AT_ONCE):
            some = list(customers[start : start + _CUSTOMERS_AT_ONCE])
            lines: dict[str, list[Line]] = defaultdict(list)
            for customer, line in (*self._direct(some), *self._shared(some)):
                lines[customer].append(line)
            yield from ((name, lines[name] + self._adjustments[name]) for name in some)

    def to_keep(self, close_id: int) -> Iterator[dict[str, Any]]:
        """The rows of `booked_statements`."""
        for customer, lines in self.of(self.customers):
            text = msgspec.json.encode(lines).decode()
            yield {"close_id": close_id, "customer": customer, "lines": text}

    def _direct(self, customers: list[str]) -> Iterator[tuple[str, Line]]:
        by = ["customer", "provider", "product", "meter", "unit", "cost_basis", "charge_type"]
        measures = {
            **{"quantity": Sum("quantity"), "cost": Sum()},
            "unconverted": Sum("cost", where={"reporting_cost": None}),
        }
        query = Query([self._period], by, measures, {"customer": customers})
        for row in self._ledger.totals(query):
            notes = [row["charge_type"]] * (row["charge_type"] != "usage")
            notes += _BASIS_NOTES.get(row["cost_basis"], [])
            cost = row["cost"] or Decimal(0)
            quantity = None if row["quantity"] is None else row["quantity"].normalize(EXACT)
            # OpenAI's meters repeat the model's name.
            meter = "" if self._known.names_another(row["meter"], row["customer"]) else row["meter"]
            line = Line("direct", *self._names(row), meter, quantity, row["unit"])
            is_unknown = row["cost_basis"] == "unpriced" or row["unconverted"]
            if cost or not is_unknown:
                yield row["customer"], replace(line, amount=cost, explanation=", ".join(notes))
                line = replace(line, quantity=None)
            if is_unknown:
                yield row["customer"], replace(line, explanation="not priced yet, and in no total")

    def _shared(self, customers: list[str]) -> Iterator[tuple[str, Line]]:
        by = ["customer", "provider", "product", "split_by"]
        sums = {"cost": Sum(), "by_month": Sum(where={"measured_by": "month"})}
        query = Query([self._period], by, sums, {"customer": customers}, of=SHARED_PARTS)
        alike = defaultdict(list)  # products whose names are hidden make one line
        for row in self._ledger.totals(query):
            whole = self._wholes[row["provider"], row["product"], row["split_by"]]
            key = row["customer"], self._names(row), row["split_by"]
            alike[key].append((row["cost"], row["by_month"], whole))
        for (customer, names, split_by), parts in alike.items():
            cost, by_month, whole = map(total, zip(*parts, strict=True))
            if cost:
                said = _explanation(split_by, cost, by_month, whole)
                yield customer, Line("shared", *names, amount=cost, explanation=said)

    def _names(self, row: dict[str, Any]) -> tuple[str, str]:
        product = row["product"] or ""
        is_hidden = self._known.names_another(product, row["customer"])
        title = self._ledger.session.providers.title(row["provider"])
        return title, "Other services" if is_hidden else product


def statement(
    customer: str, lines: Collection[Line], period: Days, currency: str, markup: Decimal
) -> Statement:
    places = places_of(currency)
    with localcontext(EXACT):
        known = [line.amount for line in lines if line.amount is not None]
        amounts = iter(rounded_to_add_up(known, places))
        rounded = [x if x.amount is None else replace(x, amount=next(amounts)) for x in lines]
        whole = round_half_up(total(known), places)
        if markup:
            added = round_half_up(whole * markup / 100, places)
            said = f"{markup.normalize():f}% of {whole:,f}"
            rounded.append(Line("markup", amount=added + 0, explanation=said))
            whole += added
        return Statement(customer, period, currency, rounded, whole + 0)


def rounded_to_add_up(amounts: Sequence[Decimal], places: int) -> list[Decimal]:
    """To their rounded sum. Each goes down, and those that lose most by it go up instead."""
    step = Decimal(1).scaleb(-places)
    with localcontext(EXACT):
        rounded = [amount.quantize(step, ROUND_FLOOR) + 0 for amount in amounts]
        lacking = int((round_half_up(total(amounts), places) - total(rounded)) / step)
        for n in sorted(range(len(amounts)), key=lambda n: rounded[n] - amounts[n])[:lacking]:
            rounded[n] += step
    return rounded


def _explanation(split_by: str, cost: Decimal, by_month: Decimal, whole: Decimal) -> str:
    """`by_month` is the part of `cost` that comes from days without any measure."""
    method = method_of(split_by)
    how = _WAYS.get(method) or f"by your usage of {split_by}"
    if method != BY_SHARES:
        how += ", over the month" if by_month == cost else ", day by day"
        how += " (over the month, for days without any)" * (0 != by_month != cost)
    # With refunds among the days, a share of their sum can mean nothing.
    has_share = whole and 0 <= cost / whole <= 1
    return f"{cost / whole:.2%} of this cost, split {how}" if has_share else f"Split {how}"
