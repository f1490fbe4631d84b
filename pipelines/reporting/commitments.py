"""Where contracts are heading: what they will charge this month, and how long prepayments last."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction

import msgspec

from ...sources.common.core.times import DAY
from ..ledger.money import as_amount, written
from ..ledger.periods import Days, month_of
from ..ledger.rules.spreadsheet import FOREVER
from ..ledger.terms import Charge, Prepayment, Spend, Terms
from .forecast import HISTORY, yet_to_come
from .ledger_reader import SPEND, LedgerReader
from .series import Series

_LONGEST_OUTLOOK = 5 * 366 * DAY
_LONGEST_SILENCE = 2 * HISTORY  # a monthly bill is that old before the next one comes


@dataclass(frozen=True)
class Commitment:
    provider: str
    account: str | None
    name: str | None
    currency: str
    amount: Decimal
    valid_from: date
    valid_to: date | None
    used: Decimal
    runs_out_on: date | None
    lapses: Decimal | None
    """At most one of these two is set."""
    is_forecast: bool

    @property
    def outlook(self) -> str:
        if self.runs_out_on:
            return f"{'will run out' if self.is_forecast else 'ran out'} on {self.runs_out_on}"
        if self.lapses:
            verb = "will lapse" if self.is_forecast else "lapsed"
            return f"{written(self.lapses, self.currency)} {verb} on {self.valid_to}"
        return "will last over five years"


def with_upcoming(spend: Sequence[Series], ledger: LedgerReader) -> list[Series]:
    """And a series for each account that its contracts are yet to charge in this month."""
    month, found = month_of(ledger.today), list(spend)
    for provider, terms in ledger.terms.items():
        if provider not in ledger.scope.get("provider", [provider]):
            continue
        more = (
            Spend(day, series.account, ledger.currency, Fraction(usage))
            for series in spend
            if series.provider == provider
            for day, (usage, _) in yet_to_come(series, ledger.today).items()
        )
        upcoming: dict[str, Fraction] = defaultdict(Fraction)
        for sign, charged in ((1, terms.with_more(more, month.last + DAY)), (-1, terms)):
            for charge in (charge for charge in charged.charges if charge.usage_date in month):
                upcoming[charge.account] += sign * _reporting_cost(charge, terms, ledger)
        for name, cost in upcoming.items():
            if cost:
                empty = Series(provider, name, SPEND, ledger.currency, {}, ledger.today)
                found.append(replace(empty, upcoming=as_amount(cost, 10)))
    return found


def commitments(ledger: LedgerReader, period: Days) -> Iterator[Commitment]:
    """The prepayments whose term touches the period, as they stand today."""
    for provider, terms in ledger.terms.items():
        if touching := [own for own in terms.prepayments if own.contract.term & period]:
            ends = (own.contract.valid_to for own in touching)
            last = min(max(ends), ledger.today + _LONGEST_OUTLOOK)
            ahead = terms.with_more(_at_todays_pace(ledger, provider, last), terms.today)
            expected = {own.contract: own for own in ahead.prepayments}
            for own in touching:
                yield _commitment(own, expected.get(own.contract, own), last, ledger.today)


def prepaid_booked(ledger: LedgerReader, month: Days) -> dict[str, tuple[Decimal, Decimal]]:
    """By provider, how much of its prepayments is booked before the month, and with it."""

    def stored(first: date) -> dict[str, tuple[Decimal, Decimal]]:
        text = ledger.closes[first].prepaid
        return msgspec.json.decode(text, type=dict[str, tuple[Decimal, Decimal]])

    def used(last: date) -> Iterator[tuple[str, Decimal]]:
        for provider, terms in ledger.terms.items():
            rows = (row for row in terms.prepaid_spend() if row.usage_date <= last)
            costs = (terms.convert(r.cost, r.currency, ledger.currency, r.usage_date) for r in rows)
            yield provider, as_amount(sum(filter(None, costs), Fraction()))

    if month.first in ledger.closes:
        return stored(month.first)
    before, after = dict(used(month.first - DAY)), dict(used(month.last))
    if (previous := month_of(month.first - DAY).first) in ledger.closes:
        before = {provider: ends[1] for provider, ends in stored(previous).items()}
    zero = Decimal(0)
    return {name: (before.get(name, zero), after.get(name, zero)) for name in before | after}


def contract_notes(ledger: LedgerReader, period: Days) -> list[str]:
    notes = (by_month for terms in ledger.terms.values() for by_month in terms.notes.values())
    said = (text for own in notes for first, text in own.items() if month_of(first) & period)
    return list(dict.fromkeys(said))


def _commitment(now: Prepayment, ahead: Prepayment, horizon: date, today: date) -> Commitment:
    rule = now.contract
    is_over = bool(now.used_up_on) or rule.valid_to < today
    end = now if is_over else ahead
    return Commitment(
        provider=rule.provider,
        account=rule.only_account,
        name=rule.name,
        currency=rule.currency or "",
        amount=rule.amount,
        valid_from=rule.valid_from,
        valid_to=None if rule.valid_to == FOREVER else rule.valid_to,
        used=as_amount(Fraction(rule.amount) - now.left),
        runs_out_on=end.used_up_on,
        lapses=as_amount(end.left, 10) if end.left and rule.valid_to <= horizon else None,
        is_forecast=not is_over,
    )


def _at_todays_pace(ledger: LedgerReader, provider: str, last: date) -> Iterable[Spend]:
    """Each account's average day of its last four weeks."""
    spend = ledger.spend(Days(ledger.today - _LONGEST_SILENCE - 2 * HISTORY, ledger.today))
    for series in (one.usage for one in spend if one.provider == provider and not one.is_retired):
        start = series.unfinished_from
        history = Days(max(min(series.by_day, default=start), start - HISTORY), start - DAY)
        if history and start >= ledger.today - _LONGEST_SILENCE:
            pace = Fraction(as_amount(Fraction(series.total(history)) / len(history)))
            for day in Days(start, last):
                lacking = max(pace - Fraction(series.by_day.get(day, 0)), Fraction())
                yield Spend(day, series.account, ledger.currency, lacking)


def _reporting_cost(charge: Charge, terms: Terms, ledger: LedgerReader) -> Fraction:
    cost = terms.convert(Fraction(charge.cost), charge.currency, ledger.currency, charge.usage_date)
    return cost or Fraction()
