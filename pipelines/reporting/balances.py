"""Balances at providers, and prepaid commitments, that are about to run out."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

from ...sources.common.core.times import DAY
from ..ledger.periods import Days
from ..state.runs import SYNC_RUNS
from ..state.status import AccountStatus
from ..warehouse import Sql, all_of, equal
from .alert import Trouble
from .commitments import commitments
from .formatting import measured
from .ledger_reader import IS_USAGE, LedgerReader
from .query import Query, Sum

_HISTORY = 7 * DAY
_SLACK = 2
"""It is over only at this many times the days, so that a quiet weekend does not end it."""


def low_balances(ledger: LedgerReader, days: int) -> Iterator[Trouble]:
    if days:
        yield from _at_providers(ledger, days)
        yield from _prepayments(ledger, days)


def _at_providers(ledger: LedgerReader, days: int) -> Iterator[Trouble]:
    for status in ledger.statuses:
        if status.balance is None or status.retired_at:
            continue
        name, unit = f"{status.provider}/{status.account}", status.balance_unit or ""
        own = equal(provider=status.provider, account=status.account)
        if status.balance <= 0:
            has_had_one = ledger.session.has_rows(SYNC_RUNS, all_of(own, Sql("balance > 0")))
            if has_had_one:  # or else it is billed afterwards
                yield Trouble("balance_low", name, f"{name}'s balance has run out.", version="out")
            continue
        pace = _daily_spend(ledger, status) or _daily_fall(ledger, own)
        if status.balance <= pace * days * _SLACK:
            message = (
                f"{name}'s balance of {measured(status.balance, unit)} will run out in about "
                f"{status.balance / pace:.1f} days, at {measured(pace, unit)} a day."
            )
            if (read_at := _last_read(ledger, own)) < ledger.now - DAY:
                message += f" That is as of {read_at:%Y-%m-%d}, when the balance was last read."
            yield Trouble("balance_low", name, message if status.balance <= pace * days else None)


def _prepayments(ledger: LedgerReader, days: int) -> Iterator[Trouble]:
    for one in commitments(ledger, Days(ledger.today, ledger.today)):
        if one.runs_out_on and (left := (one.runs_out_on - ledger.today).days) <= days * _SLACK:
            name = "/".join(filter(None, (one.provider, one.account)))
            message = (
                f"The prepaid {measured(one.amount, one.currency)} at {name}, from "
                f"{one.valid_from}, {one.outlook}."
            )
            what = f"{one.valid_from} {one.name or ''}"
            yield Trouble("balance_low", name, message if abs(left) <= days else None, what)


def _daily_spend(ledger: LedgerReader, status: AccountStatus) -> Decimal:
    """Of the last week's reported cost, if that is in the balance's own currency."""
    own = {"provider": status.provider, "account": status.account, **IS_USAGE}
    where = {**own, "currency": status.balance_unit, "cost_basis": "reported"}
    week = Days(ledger.today - _HISTORY, ledger.today - DAY)
    [row] = ledger.totals(Query([week], [], {"cost": Sum("cost")}, where))
    return max(row["cost"], Decimal(0)) / len(week) if row["cost"] else Decimal(0)


def _daily_fall(ledger: LedgerReader, own: Sql) -> Decimal:
    """Between the last week's readings, apart from those with a top-up between them."""
    readings = ledger.session.rows(
        "SELECT finished_at, balance FROM $runs WHERE $own AND balance IS NOT NULL "
        "AND finished_at >= $since ORDER BY finished_at",
        runs=SYNC_RUNS,
        own=own,
        since=ledger.now - _HISTORY - DAY,
    )
    falls = [(a, b) for a, b in pairwise(readings) if b["balance"] <= a["balance"]]
    days = sum((b["finished_at"] - a["finished_at"]) / DAY for a, b in falls)
    fall = sum((a["balance"] - b["balance"] for a, b in falls), Decimal(0))
    return fall / Decimal(max(days, 1))  # a busy hour is no pace


def _last_read(ledger: LedgerReader, own: Sql) -> datetime:
    query = "SELECT max(finished_at) AS read_at FROM $runs WHERE $own AND balance IS NOT NULL"
    read_at: datetime = ledger.session.rows(query, runs=SYNC_RUNS, own=own)[0]["read_at"]
    return read_at
