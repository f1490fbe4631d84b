"""A customer's month, line by line, with nothing of any other customer."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Decimal, localcontext
from functools import cache
from typing import Any, Literal

from ...sources.common.core.errors import SettingsError
from ...sources.files.amounts import EXACT, total
from ..ledger.customer_tables import CUSTOMER_DAYS, SHARED_PARTS
from ..ledger.rules.allocations import BY_COST, BY_SHARES, EVENLY, method_of
from .formatting import round_half_up
from .ledger_reader import LedgerReader
from .periods import Days
from .query import PRESENT, Query, Sum

_CUSTOMERS_AT_ONCE = 250
_WITHOUT_CENTS = ("CLP", "ISK", "JPY", "KRW", "PYG", "UGX", "VND", "XAF", "XOF")
_SHORTEST_NAME = 3
_WAYS = {BY_COST: "by your direct cost", EVENLY: "equally among active customers"}


@dataclass(frozen=True)
class Line:
    kind: Literal["direct", "shared", "markup"]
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


def customers_in(ledger: LedgerReader, periods: Sequence[Days]) -> list[str]:
    """With usage, cost or revenue."""
    named = Query(periods, ["customer"], where={"customer": PRESENT})
    queries = named, replace(named, of=CUSTOMER_DAYS)
    return sorted({row["customer"] for query in queries for row in ledger.totals(query)})


class Statements:
    def __init__(self, ledger: LedgerReader, period: Days, markup: Decimal) -> None:
        self._ledger, self._period, self._markup = ledger, period, markup
        self._places = 0 if ledger.currency in _WITHOUT_CENTS else 2
        self.customers = customers_in(ledger, [period])
        self._named_in = cache(self._customers_named_in)
        by = ["provider", "product", "split_by"]
        wholes = ledger.totals(Query([period], by, {"cost": Sum()}, of="shared_costs"))
        self._wholes = {tuple(row[name] for name in by): row["cost"] for row in wholes}

    def of(self, customers: Sequence[str]) -> Iterator[Statement]:
        for start in range(0, len(customers), _CUSTOMERS_AT_ONCE):
            some = list(customers[start : start + _CUSTOMERS_AT_ONCE])
            lines: dict[str, list[Line]] = defaultdict(list)
            for customer, line in (*self._direct(some), *self._shared(some)):
                lines[customer].append(line)
            yield from (self._statement(customer, lines[customer]) for customer in some)

    def _direct(self, customers: list[str]) -> Iterator[tuple[str, Line]]:
        by = ["customer", "provider", "product", "meter", "unit", "cost_basis", "kind"]
        measures = {
            **{"quantity": Sum("quantity"), "cost": Sum()},
            "unconverted": Sum("cost", where={"reporting_cost": None}),
        }
        for row in self._ledger.totals(
            Query([self._period], by, measures, {"customer": customers})
        ):
            notes = [row["kind"]] * (row["kind"] != "usage")
            notes += {"included": ["included"], "rate_card": ["estimated"]}.get(
                row["cost_basis"], []
            )
            cost = row["cost"] or Decimal(0)
            quantity = None if row["quantity"] is None else row["quantity"].normalize(EXACT)
            line = Line("direct", *self._names(row), row["meter"], quantity, row["unit"])
            if cost or not (row["cost_basis"] == "unpriced" or row["unconverted"]):
                yield row["customer"], replace(line, amount=cost, explanation=", ".join(notes))
                line = replace(line, quantity=None)
            if row["cost_basis"] == "unpriced" or row["unconverted"]:
                yield row["customer"], replace(line, explanation="not priced yet, and in no total")

    def _shared(self, customers: list[str]) -> Iterator[tuple[str, Line]]:
        by = ["customer", "provider", "product", "split_by"]
        sums = {"cost": Sum(), "by_month": Sum(where={"measured_by": "month"})}
        query = Query([self._period], by, sums, {"customer": customers}, of=SHARED_PARTS)
        for row in self._ledger.totals(query):
            whole = self._wholes[row["provider"], row["product"], row["split_by"]]
            line = Line("shared", *self._names(row), amount=row["cost"])
            yield row["customer"], replace(line, explanation=_explanation(row, whole))

    def _names(self, row: dict[str, Any]) -> tuple[str, str]:
        """A fine-tuned model, for one, may be named after the customer that it was made for."""
        product = row["product"] or ""
        is_anothers = self._named_in(product) - {row["customer"].casefold()}
        title = self._ledger.session.providers.title(row["provider"])
        return title, "Other services" if is_anothers and "split_by" in row else product

    def _customers_named_in(self, product: str) -> set[str]:
        text = product.casefold()
        names = (n for n in map(str.casefold, self.customers) if len(n) >= _SHORTEST_NAME)
        return {
            n
            for n in names
            if n in text and re.search(rf"(?<![^\W_]){re.escape(n)}(?![^\W_])", text)
        }

    def _statement(self, customer: str, lines: Collection[Line]) -> Statement:
        with localcontext(EXACT):
            cost = total(line.amount for line in lines)
            known = [line.amount for line in lines if line.amount is not None]
            amounts = iter(rounded_to_add_up(known, self._places))
            rounded = [x if x.amount is None else replace(x, amount=next(amounts)) for x in lines]
            whole = round_half_up(cost, self._places)
            if self._markup:
                added = round_half_up(whole * self._markup / 100, self._places)
                said = f"{self._markup.normalize():f}% of {whole:,f}"
                rounded.append(Line("markup", amount=added + 0, explanation=said))
                whole += added
            return Statement(customer, self._period, self._ledger.currency, rounded, whole + 0)


def rounded_to_add_up(amounts: Sequence[Decimal], places: int) -> list[Decimal]:
    """To their rounded sum. Each goes down, and those that lose most by it go up instead."""
    step = Decimal(1).scaleb(-places)
    with localcontext(EXACT):
        rounded = [amount.quantize(step, ROUND_FLOOR) + 0 for amount in amounts]
        lacking = int((round_half_up(total(amounts), places) - total(rounded)) / step)
        for n in sorted(range(len(amounts)), key=lambda n: rounded[n] - amounts[n])[:lacking]:
            rounded[n] += step
    return rounded


def _explanation(row: dict[str, Any], whole: Decimal) -> str:
    method = method_of(row["split_by"])
    if method == BY_SHARES:
        how = "by a fixed share"
    else:
        how = _WAYS.get(method) or f"by your usage of {row['split_by']}"
        if row["by_month"] == row["cost"]:
            how += ", over the month"
        else:
            how += ", day by day" + " or, on days without any, over the month" * bool(
                row["by_month"]
            )
    # With refunds among the days, a share of their sum can mean nothing.
    has_share = whole and 0 <= row["cost"] / whole <= 1
    return f"{row['cost'] / whole:.2%} of this cost, split {how}" if has_share else f"Split {how}"
