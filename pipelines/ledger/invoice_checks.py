"""Compares invoices with the ledger, in their own currency and net of tax on both sides."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from ...sources.common import Span, Spans
from ...sources.common.core.times import DAY, midnight
from ..state.builds import built_with, read_states
from ..state.cursors import SYNC_CURSORS, api_coverage
from ..state.imports import IMPORTS
from ..warehouse import Reader, Sql, equal
from ..warehouse.statement import during
from .account_names import AccountNames
from .models import USAGE_RECORDS
from .money import Converter, as_amount, places_of, written
from .periods import Days, month_of
from .render import Renderer
from .rules.contracts import CONTRACT_TERMS, CONTRACTS, PREPAID
from .rules.invoices import Invoice
from .terms import ALL_ACCOUNTS, Terms

_DAYS = """
    select
        usage_date, account, currency, sum(cost) as cost,
        sum(case when cost_basis = 'rate_card' then cost end) as estimated,
        sum(case when cost is null then record_count end) as unpriced,
        sum(case when cost_basis <> 'contract' then cost end) as used
    from daily_usage where provider = $provider and charge_type <> 'tax'
    group by usage_date, account, currency
"""
# A month may begin up to 14 hours before UTC's does.
_BILLED_IN = "month_of(day_in_utc(billing_period_start + interval '14' hour))"
_IN_UTC = "month_of(day_in_utc(recorded_at))"
_IN_OTHER_MONTHS = """
    select usage_date, account, currency, $month as counted_in, sum(cost) as cost
    from usage_records
    where provider = $provider and charge_type <> 'tax' and cost_basis <> 'contract'
        and cost is not null and $month <> month_of(usage_date) and $where
    group by 1, 2, 3, 4
"""


@dataclass(frozen=True)
class InvoiceCheck:
    """A row of `invoice_checks`: a month's invoices for one account, or for all that are left."""

    usage_month: date
    provider: str
    account: str | None
    invoice_ids: str | None
    status: Literal["tied", "different", "missing"]
    currency: str
    invoiced: Decimal | None
    ledger: Decimal
    difference: Decimal | None
    """What was invoiced, less the ledger."""
    explanation: str | None

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}" if self.account else self.provider

    def __str__(self) -> str:
        when, ledger = f"{self.usage_month:%B %Y}", written(self.ledger, self.currency)
        if self.invoiced is None or self.difference is None:
            return f"{self.name} has no invoice for {ledger} in {when}."
        said = f"{self.invoice_ids} of {self.name} bills {written(self.invoiced, self.currency)}"
        said += f" for {when} net of tax, "
        if self.status == "tied":
            said += "as the ledger has it."
        else:
            more = "more" if self.difference > 0 else "less"
            off = written(abs(self.difference), self.currency)
            said += f"which is {off} {more} than the ledger's {ledger}."
        return " ".join(filter(None, [said, self.explanation]))


class Cost(NamedTuple):
    usage_date: date
    account: str
    currency: str
    cost: Decimal | Fraction | None
    estimated: Decimal | None = None
    unpriced: int | None = None
    used: Decimal | None = None


@dataclass(frozen=True)
class Billed:
    """Invoices that are compared together, and which of the ledger's costs they are for."""

    invoices: Sequence[Invoice]
    accounts: set[str]
    other_currencies: Collection[str]
    """Of the costs that another invoice of these accounts is for."""
    takes_any_currency: bool

    @property
    def currency(self) -> str:
        return self.invoices[0].currency

    @property
    def net(self) -> Fraction:
        return sum((Fraction(one.total) - Fraction(one.tax) for one in self.invoices), Fraction())

    def is_for(self, row: Cost) -> bool:
        is_left = self.takes_any_currency and row.currency not in self.other_currencies
        return row.account in self.accounts and (row.currency == self.currency or is_left)

    def ties(self, cost: Fraction) -> bool:
        """Each invoice is rounded by itself."""
        half, off = Fraction(1, 2 * 10 ** places_of(self.currency)), abs(self.net - cost)
        return off <= half or off < half * len(self.invoices)


def check_invoices(
    session: Reader, invoices: Sequence[Invoice], days: Days, providers: Iterable[str] | None = None
) -> list[InvoiceCheck]:
    """For the months of `days`, from the first invoice's on. By default, of every provider."""
    if not invoices:
        return []
    states = read_states(session)
    zone, currency = built_with(states)
    convert, found = Converter(session, currency or "USD"), list[InvoiceCheck]()
    days = Days(max(days.first, min(one.usage_month for one in invoices)), days.last)
    for name in sorted(providers or {*states, *(one.provider for one in invoices)}):
        own = [one for one in invoices if one.provider == name]
        own_zone = session.providers.zone_of(name, ZoneInfo(zone or "UTC"))
        charged_on = states[name].charged_day if name in states else None
        found += _Comparison(session, name, own, convert, own_zone, charged_on).checks(days)
    return found


class _Comparison:
    def __init__(
        self,
        session: Reader,
        provider: str,
        invoices: Sequence[Invoice],
        convert: Converter,
        zone: ZoneInfo,
        charged_on: date | None,
    ) -> None:
        self._session, self._provider, self._convert = session, provider, convert
        self._zone, self._charged_on = zone, charged_on
        self._costs: dict[date, list[Cost]] = defaultdict(list)
        rows = session.rows(Renderer().query(_DAYS, provider=provider))
        for row in rows:
            self._costs[row["usage_date"].replace(day=1)].append(Cost(**row))
        self._names = AccountNames(session, provider, (row["account"] for row in rows))
        self._invoices = [
            replace(one, only_account=self._names.meant(one.only_account)) for one in invoices
        ]

    def checks(self, days: Days) -> Iterator[InvoiceCheck]:
        firsts = {*self._costs, *(one.usage_month for one in self._invoices)}
        for month in (month_of(first) for first in sorted(firsts) if month_of(first) & days):
            billed = list(self._billed(month))
            yield from (self._check(month, own) for own in billed)
            unbilled: dict[tuple[str, str], Fraction] = defaultdict(Fraction)
            for row in self._costs[month.first]:
                if row.cost and not any(own.is_for(row) for own in billed):
                    unbilled[row.account, row.currency] += Fraction(row.cost)
            for (account, currency), cost in sorted(unbilled.items()):
                figures = None, as_amount(cost), None, None
                yield InvoiceCheck(
                    month.first, self._provider, account, None, "missing", currency, *figures
                )

    def _billed(self, month: Days) -> Iterator[Billed]:
        groups: dict[str, dict[str, list[Invoice]]] = defaultdict(lambda: defaultdict(list))
        for one in sorted(self._invoices, key=lambda one: one.invoice_id):
            if one.usage_month == month.first:
                groups[one.only_account or ""][one.currency].append(one)
        for account, by_currency in sorted(groups.items()):
            accounts = {account} if account else {*self._names.known, ALL_ACCOUNTS} - groups.keys()
            for n, (currency, invoices) in enumerate(sorted(by_currency.items())):
                yield Billed(invoices, accounts, by_currency.keys() - {currency}, n == 0)

    def _check(self, month: Days, billed: Billed) -> InvoiceCheck:
        cost, said = self._as_billed(month, billed)
        if not (is_tied := billed.ties(cost)):
            said += self._causes(month, billed, cost)
        return InvoiceCheck(
            month.first,
            self._provider,
            billed.invoices[0].only_account,
            ", ".join(one.invoice_id for one in billed.invoices),
            "tied" if is_tied else "different",
            billed.currency,
            as_amount(billed.net),
            as_amount(cost),
            as_amount(billed.net - cost),
            " ".join(said) or None,
        )

    def _as_billed(self, month: Days, billed: Billed) -> tuple[Fraction, list[str]]:
        """The ledger dates a cost by its use. A prepayment, and a bill's own periods, do not."""
        paid = {"that was prepaid": -self._sum(billed, self._drawn(month))}
        cost = self._sum(billed, self._costs[month.first]) + sum(paid.values())
        moves: dict[str, Fraction] = {}
        if not billed.ties(cost):  # either may be invoiced apart
            late = self._moved(month, billed, self._in_other_billing_periods)
            moves["that the bill puts in another month than its usage"] = late
            moves["for what is paid in advance"] = self._sum(billed, self._advances(month))
            alone = ({why: amount} for why, amount in moves.items() if billed.ties(cost + amount))
            moves = next(alone, moves)
        said = [
            f"The ledger's figure is after {'+' * (amount > 0)}{written(amount, billed.currency)} "
            f"{why}."
            for why, amount in (paid | moves).items()
            if amount
        ]
        return cost + sum(moves.values()), said

    def _causes(self, month: Days, billed: Billed, cost: Fraction) -> Iterator[str]:
        rows = [row for row in self._costs[month.first] if row.account in billed.accounts]
        if not rows:
            others = ", ".join(sorted(self._names.known - billed.accounts))
            yield (
                "The ledger has nothing for it in that month."
                + f" Its accounts are: {others}." * bool(others)
            )
        if unpriced := sum(int(row.unpriced or 0) for row in rows):
            yield f"{unpriced:,} of its records are unpriced."
        yield from self._unloaded(month, billed.accounts, rows)
        if estimated := self._sum(billed, (row._replace(cost=row.estimated) for row in rows)):
            yield f"{written(estimated, billed.currency)} is estimated from the rate card."
        for code in sorted({row.currency for row in rows if row.cost and billed.is_for(row)}):
            if self._convert(Fraction(1), code, billed.currency, month.last) is None:
                yield f"Costs in {code} have no exchange rate, and are left out."
            elif code != billed.currency:
                yield f"Costs in {code} are converted day by day, and the vendor's rate may differ."
        if (tax := sum(Fraction(one.tax) for one in billed.invoices)) and billed.ties(cost - tax):
            yield "The difference is the invoice's tax, which the ledger may hold as another type."
        before = month_of(month.first - DAY)
        for earlier in self._billed(before):
            short = self._as_billed(before, earlier)[0] - earlier.net
            is_alike = earlier.currency == billed.currency and earlier.accounts == billed.accounts
            if is_alike and billed.ties(cost + short):
                yield f"The invoice for {before.first:%B} differs the other way, so the two tie."
        yield from self._other_zone(month, billed, cost)

    def _unloaded(self, month: Days, accounts: Collection[str], rows: list[Cost]) -> Iterator[str]:
        is_known = self._session.may_read(SYNC_CURSORS)
        coverage = api_coverage(self._session) if is_known else {}
        for account in sorted(accounts):
            days = [row.usage_date for row in rows if row.account == account]
            if (covered := coverage.get((self._provider, account))) is not None:
                if unread := month.within(Spans([month.span(self._zone)]) - covered, self._zone):
                    yield f"The account {account} was never loaded for {unread}."
            elif account != ALL_ACCOUNTS and len(set(days)) > 1 and max(days) < month.last:
                yield f"The last charge of the account {account} is dated {max(days)}."

    def _other_zone(self, month: Days, billed: Billed, cost: Fraction) -> Iterator[str]:
        edges = month.first - DAY, month.first, month.last, month.last + DAY
        if self._zone.key != "UTC":
            near = (Span(midnight(day) - DAY, midnight(day) + 2 * DAY) for day in edges[::2])
            rows = self._in_other_months(_IN_UTC, during("recorded_at", *near))
            if billed.ties(cost + self._moved(month, billed, rows)):
                yield f"It ties if the month is counted in the time zone UTC, not {self._zone.key}."
                return
        beside = edges[::3] if billed.net > cost else edges[1:3]
        used = (r._replace(cost=r.used) for own in self._costs.values() for r in own)
        at_edges = [row for row in used if row.usage_date in beside]
        costs = (self._sum(billed, (r for r in at_edges if r.usage_date == day)) for day in beside)
        if abs(billed.net - cost) <= max(costs):
            yield (
                "The difference is within the cost of a day at the month's edge, so the vendor may "
                f"count in another time zone than {self._zone.key}."
            )

    def _sum(self, billed: Billed, rows: Iterable[Cost]) -> Fraction:
        own = (row for row in rows if row.cost and billed.is_for(row))
        costs = (
            self._convert(Fraction(row.cost or 0), row.currency, billed.currency, row.usage_date)
            for row in own
        )
        return sum(filter(None, costs), Fraction())

    def _moved(self, month: Days, billed: Billed, rows: Sequence[tuple[date, Cost]]) -> Fraction:
        into = self._sum(billed, (row for counted_in, row in rows if counted_in == month.first))
        return into - self._sum(billed, (row for _, row in rows if row.usage_date in month))

    @cached_property
    def _in_other_billing_periods(self) -> list[tuple[date, Cost]]:
        session, own = self._session, equal(provider=self._provider)
        if not session.may_read(IMPORTS) or not session.has_rows(IMPORTS, own):
            return []
        return self._in_other_months(_BILLED_IN, Sql("billing_period_start IS NOT NULL"))

    def _in_other_months(self, month: str, where: Sql) -> list[tuple[date, Cost]]:
        """Each with the month in which it is counted."""
        if not self._session.may_read(USAGE_RECORDS.table):
            return []
        values = {"provider": self._provider, "month": Renderer().query(month), "where": where}
        rows = self._session.rows(Renderer().query(_IN_OTHER_MONTHS, **values))
        return [(row.pop("counted_in"), Cost(**row)) for row in rows]

    def _drawn(self, month: Days) -> Iterator[Cost]:
        """What a prepayment pays for is not invoiced again, and neither is what lapses of it."""
        spent = self._terms.prepaid_spend() if self._terms else ()
        return (Cost(*row[:4]) for row in spent if row.usage_date in month)

    def _advances(self, month: Days) -> Iterator[Cost]:
        for found in self._terms.prepayments if self._terms else ():
            if (rule := found.contract).valid_from in month:
                yield Cost(rule.valid_from, found.account, rule.currency or "", rule.amount)

    @cached_property
    def _terms(self) -> Terms | None:
        session = self._session
        contracts = CONTRACTS.stored(session) if session.may_read(CONTRACT_TERMS) else []
        is_prepaid = any((c.provider, c.kind) == (self._provider, PREPAID) for c in contracts)
        if not is_prepaid or not self._charged_on:
            return None
        return Terms.of(session, self._provider, contracts, self._convert, self._charged_on)
