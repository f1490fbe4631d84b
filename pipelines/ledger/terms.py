"""What one provider's contracts come to, given what it has charged for usage."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...sources.common.core.account import DEFAULT_ACCOUNT
from ..warehouse import Reader
from .account_names import AccountNames
from .inputs.contracted import BY_CONTRACT
from .models import DAILY_USAGE
from .money import Converter, as_amount, places_of, written
from .periods import Days, month_of
from .rules.contracts import DISCOUNT, FEE, MINIMUM, PREPAID, Contract
from .rules.spreadsheet import ALWAYS

ALL_ACCOUNTS = "(all)"
"""Bears what a provider with several accounts charges for all of them."""
_SPEND = """
    SELECT
        usage_date, account, currency, charge_type,
        CASE WHEN charge_type = 'purchase' OR coalesce(quantity, 0) <= 1
            THEN coalesce(product, meter) END AS flat_charge,
        sum(cost) AS cost
    FROM $days WHERE provider = $provider AND cost_basis <> $by_contract GROUP BY 1, 2, 3, 4, 5
"""


class Spend(NamedTuple):
    usage_date: date
    account: str
    currency: str
    cost: Fraction
    charge_type: str = "usage"
    flat_charge: str | None = None
    """Its product, if it could be a fee."""


@dataclass(frozen=True, order=True)
class Charge:
    usage_date: date
    account: str
    product: str
    meter: str
    currency: str
    cost: Decimal

    @property
    def charge_type(self) -> str:
        return "credit" if self.meter == DISCOUNT else "purchase"


@dataclass
class Prepayment:
    contract: Contract
    account: str
    """That which bears what lapses."""
    draws: list[Spend] = field(default_factory=list)
    used_up_on: date | None = None

    @property
    def left(self) -> Fraction:
        return Fraction(self.contract.amount) - sum(draw.cost for draw in self.draws)


class Terms:
    """A fee is due on its first day in a month. What depends on all of a month's usage, or of a
    term's, is due once that is over.
    """

    def __init__(
        self,
        contracts: Iterable[Contract],
        spend: Iterable[Spend],
        accounts: Collection[str],
        convert: Converter,
        today: date,
    ) -> None:
        self.contracts, self.spend = sorted(contracts, key=_in_order), sorted(spend, key=_dated)
        self.accounts, self.convert, self.today = accounts, convert, today
        self.charges: list[Charge] = []
        self.prepayments: list[Prepayment] = []
        self.notes: dict[Contract, dict[date, str]] = defaultdict(dict)
        """What is in doubt about each, by the month's first day."""
        self._first_days = {row.account: row.usage_date for row in reversed(self.spend)}
        self._by_month: dict[date, list[Spend]] = defaultdict(list)
        for row in self.spend:
            self._by_month[row.usage_date.replace(day=1)].append(row)
        self._net_usage = list(self._discounted())
        self._note_strangers()
        self._charge_fees()
        self._draw_prepayments(sorted(self._with_minimums(), key=_dated))

    @classmethod
    def of(
        cls,
        session: Reader,
        provider: str,
        contracts: Iterable[Contract],
        convert: Converter,
        today: date,
    ) -> "Terms":
        values = {"days": DAILY_USAGE.table, "provider": provider, "by_contract": BY_CONTRACT}
        rows = session.rows(_SPEND, **values)
        spend = [Spend(cost=Fraction(row.pop("cost") or 0), **row) for row in rows]
        names = AccountNames(session, provider, (row.account for row in spend))
        own = (c for c in contracts if c.provider == provider)
        named = [replace(c, only_account=names.meant(c.only_account)) for c in own]
        return cls(named, spend, names.known, convert, today)

    def with_more(self, spend: Iterable[Spend], today: date) -> "Terms":
        return Terms(self.contracts, [*self.spend, *spend], self.accounts, self.convert, today)

    def prepaid_spend(self) -> Iterator[Spend]:
        """All that the prepayments have paid for, or have lost."""
        for found in self.prepayments:
            yield from found.draws
            if (rule := found.contract).valid_to < self.today:
                yield Spend(rule.valid_to, found.account, rule.currency or "", found.left)

    def _discounted(self) -> Iterator[Spend]:
        usage: dict[tuple[date, str, str], Fraction] = defaultdict(Fraction)
        for row in (row for row in self.spend if row.charge_type == "usage" and row.cost):
            usage[row[:3]] += row.cost
        for (day, account, currency), cost in usage.items():
            if rule := self._holding(DISCOUNT, account, day) or self._holding(DISCOUNT, None, day):
                off = as_amount(cost * Fraction(rule.amount) / 100)
                self._charge(rule, day, account, off.copy_negate(), currency)
                cost -= Fraction(off)
            yield Spend(day, account, currency, cost)

    def _charge_fees(self) -> None:
        taken: set[Spend] = set()
        for fee in self._of_kind(FEE):
            for month in self._months(fee):
                days, currency = month & self._term(fee), fee.currency or ""
                if days.first > self.today:
                    continue
                share = Fraction(fee.amount) * len(days) / len(month)
                cost = fee.amount if days == month else as_amount(share, places_of(currency))
                if not self._is_reported(fee, month, Fraction(cost), taken):
                    self._charge(fee, days.first, self._bearer(fee, month), cost, currency)

    def _is_reported(self, fee: Contract, month: Days, cost: Fraction, taken: set[Spend]) -> bool:
        """Only a purchase of the same amount, and of the fee's name if it has one, surely is it."""
        rows = self._by_month[month.first]
        flat = [r for r in rows if r.flat_charge and r not in taken and _covers(fee, r) and r.cost]
        amounts = (cost, Fraction(fee.amount))
        equal = [r for r in flat if r.currency == fee.currency and r.cost in amounts]
        purchases = [r for r in (*equal, *flat) if r.charge_type == "purchase"]
        if not (
            alike := purchases or [r for r in equal if (r.charge_type, r.cost) == ("usage", cost)]
        ):
            return False
        names = [r for r in alike if (fee.name or "").casefold() in str(r.flat_charge).casefold()]
        like = (names or alike)[0]
        said = (
            f"{fee.provider} reports {written(like.cost, like.currency)} for '{like.flat_charge}' "
            f"on {like.usage_date}."
        )
        ours = f"contract's fee of {written(cost, fee.currency or '')}"
        if is_same := like in equal and like in purchases and like in names:
            taken.add(like)
            said += f" That is taken for the {ours}, which is not added again."
        else:
            said += f" If that is the {ours}, it counts twice: remove the fee from the contracts."
        self.notes[fee][month.first] = said
        return is_same

    def _with_minimums(self) -> list[Spend]:
        """An account's own comes first, and counts towards that of all accounts."""
        paid = list(self._net_usage)
        for account in dict.fromkeys(rule.only_account for rule in self._of_kind(MINIMUM)):
            rules = [rule for rule in self._of_kind(MINIMUM) if rule.only_account == account]
            for first in sorted({month.first for rule in rules for month in self._months(rule)}):
                month = month_of(first)
                held = {day: self._holding(MINIMUM, account, day) for day in month}
                for currency in sorted({rule.currency or "" for rule in held.values() if rule}):
                    days = {d: r for d, r in held.items() if r and r.currency == currency}
                    paid += self._top_up(days, currency, paid) if max(days) < self.today else []
        return paid

    def _top_up(
        self, days: dict[date, Contract], currency: str, paid: Sequence[Spend]
    ) -> list[Spend]:
        last = max(days)
        rule, month = days[last], month_of(last)
        least = sum((Fraction(own.amount) for own in days.values()), Fraction()) / len(month)
        rows = (row for row in paid if row.usage_date in days and _covers(rule, row))
        if (used := self._in_currency(rule, rows)) is None:
            return []
        lacking = Fraction(as_amount(least, places_of(currency))) - sum(row.cost for row in used)
        if lacking <= 0:
            return []
        self._charge(rule, last, account := self._bearer(rule, month), as_amount(lacking), currency)
        return [Spend(last, account, currency, lacking)]

    def _draw_prepayments(self, unpaid: list[Spend]) -> None:
        """Usage and top-ups cost what they always do, so only what lapses is a charge."""
        for rule in self._of_kind(PREPAID):
            places = [
                n for n, r in enumerate(unpaid) if r.usage_date in rule.term and _covers(rule, r)
            ]
            if (rows := self._in_currency(rule, (unpaid[n] for n in places))) is None:
                continue
            found = Prepayment(rule, self._bearer(rule, month_of(rule.valid_to)))
            amount, used, drawn = Fraction(rule.amount), Fraction(), Fraction()
            for n, row in zip(places, rows, strict=True):
                used += row.cost
                draw = min(max(used, Fraction()), amount) - drawn
                drawn += draw
                found.draws.append(row._replace(cost=draw))
                found.used_up_on = (found.used_up_on or row.usage_date) if used >= amount else None
                unpaid[n] = row._replace(cost=row.cost - draw)
            self.prepayments.append(found)
            if rule.valid_to < self.today:
                lapsed = as_amount(found.left)
                self._charge(rule, rule.valid_to, found.account, lapsed, rule.currency or "")

    def _in_currency(self, rule: Contract, rows: Iterable[Spend]) -> list[Spend] | None:
        converted, currency = [], rule.currency or ""
        for row in rows:
            if (cost := self.convert(row.cost, row.currency, currency, row.usage_date)) is None:
                self.notes[rule][row.usage_date.replace(day=1)] = (
                    f"The {rule.kind} contract with {rule.provider} is not applied, because "
                    f"{row.currency} has no exchange rate to {currency} on {row.usage_date}."
                )
                return None
            converted.append(row._replace(currency=currency, cost=Fraction(as_amount(cost))))
        return converted

    def _note_strangers(self) -> None:
        for rule in self.contracts:
            if self.accounts and rule.only_account not in (None, *self.accounts):
                said = (
                    f"The {rule.kind} contract with {rule.provider} names the account "
                    f"'{rule.only_account}'. It has only: {', '.join(sorted(self.accounts))}."
                )
            elif rule.kind in (FEE, MINIMUM) and rule.valid_from == ALWAYS and not self._term(rule):
                said = (
                    f"The {rule.kind} contract with {rule.provider} has no valid_from, and no "
                    "usage to begin with, so it is not charged."
                )
            else:
                continue
            months = (*self._months(rule), month_of(min(self.today, rule.valid_to)))
            self.notes[rule] |= {month.first: said for month in months}

    def _charge(
        self, rule: Contract, day: date, account: str, cost: Decimal, currency: str
    ) -> None:
        if cost:
            product = rule.name or ("lapsed prepayment" if rule.kind == PREPAID else rule.kind)
            self.charges.append(Charge(day, account, product, rule.kind, currency, cost))

    def _of_kind(self, kind: str) -> list[Contract]:
        return [rule for rule in self.contracts if rule.kind == kind]

    def _holding(self, kind: str, account: str | None, day: date) -> Contract | None:
        own = (rule for rule in self._of_kind(kind) if rule.only_account == account)
        holding = (rule for rule in own if day in self._term(rule))
        return max(holding, key=lambda rule: rule.valid_from, default=None)

    def _term(self, rule: Contract) -> Days:
        """Without a valid_from, it begins with the first month that has usage."""
        if rule.valid_from != ALWAYS:
            return rule.term
        firsts = (d for name, d in self._first_days.items() if rule.only_account in (None, name))
        return Days(min(firsts, default=date.max).replace(day=1), rule.valid_to)

    def _months(self, rule: Contract) -> Iterator[Days]:
        return (self._term(rule) & Days(ALWAYS, self.today)).months

    def _bearer(self, rule: Contract, month: Days) -> str:
        """An account that comes later moves no earlier month's charge."""
        in_use = [name for name, first in self._first_days.items() if first <= month.last]
        names = in_use or list(self.accounts) or [DEFAULT_ACCOUNT]
        return rule.only_account or (ALL_ACCOUNTS if names[1:] else names[0])


def _covers(rule: Contract, row: Spend) -> bool:
    return rule.only_account in (None, row.account)


def _in_order(rule: Contract) -> tuple[object, ...]:
    """Those of one account come first, and then those that end first."""
    return rule.only_account is None, rule.valid_to, rule.valid_from, rule.name or "", rule.amount


def _dated(row: Spend) -> tuple[object, ...]:
    return row.usage_date, row.account, row.currency or "", row.charge_type, row.flat_charge or ""
