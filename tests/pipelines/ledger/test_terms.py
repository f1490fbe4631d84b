"""What contracts come to, from their file and without a warehouse."""

from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.months import CONTRACTS as HEADER
from usagehouse.pipelines.ledger.rules.contracts import CONTRACTS
from usagehouse.pipelines.ledger.rules.rule_file import Reading
from usagehouse.pipelines.ledger.terms import Spend, Terms
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.registry import BUILT_IN

PER_DOLLAR = {"USD": 1, "EUR": Fraction(1, 2)}


def read(project, rows):
    path = project.write("contracts.csv", HEADER + "".join(f"soniox,{row}\n" for row in rows))
    return CONTRACTS.read(path, Reading(BUILT_IN, None, (), pytest.fail))


def convert(amount, source, target, day):
    return amount * PER_DOLLAR[target] / PER_DOLLAR[source] if source in PER_DOLLAR else None


def spent(day, cost, account="eu", currency="USD", *rest):
    return Spend(date.fromisoformat(f"2026-{day}"), account, currency, Fraction(cost), *rest)


def terms(project, rows, spend, today="05-01"):
    accounts = {row.account for row in spend}
    return Terms(read(project, rows), spend, accounts, convert, date.fromisoformat(f"2026-{today}"))


CASES = {
    "a fee is prorated in part months, and due on its first day": (
        [",fee,,310,USD,2026-03-22,2026-05-10"],
        [],
        {"03-22 default fee": 100, "04-01 default fee": 310, "05-01 default fee": 100},
    ),
    "a fee without a start begins with the usage": (
        [",fee,,9,USD,,2026-04"],
        [spent("03-20", 1)],
        {"03-01 eu fee": 9, "04-01 eu fee": 9},
    ),
    "a fee for all accounts is charged once, and a later account moves no earlier month": (
        [",fee,,9,USD,2026-03,2026-04"],
        [spent("03-20", 1), spent("04-20", 1, "us")],
        {"03-01 eu fee": 9, "04-01 (all) fee": 9},
    ),
    "a minimum waits for the month's end, holds without usage, and ignores fees, tax and credits": (
        [",minimum,,500,USD,2026-03,", ",fee,,50,USD,2026-03,2026-03"],
        [spent("03-05", "120.5"), spent("03-06", 19, "eu", "USD", "tax"), spent("05-01", 1)],
        {"03-01 eu fee": 50, "03-31 eu minimum": "379.5", "04-30 eu minimum": 500},
    ),
    "a minimum is prorated, against the usage of its own days": (
        [",minimum,,300,USD,2026-04-21,"],
        [spent("04-20", 900), spent("04-21", 30)],
        {"04-30 eu minimum": 70},
    ),
    "a later minimum takes the earlier one's place": (
        [",minimum,,300,USD,2026-04,", ",minimum,,600,USD,2026-04-16,"],
        [spent("04-02", 400)],
        {"04-30 eu minimum": 50},
    ),
    "a discount comes before the minimum": (
        [",minimum,,500,USD,2026-04,", ",discount,,10,,,"],
        [spent("04-02", 520)],
        {"04-02 eu discount": -52, "04-30 eu minimum": 32},
    ),
    "an account's discount wins, and a refund gives its own back": (
        [",discount,,10%,,,", "us,discount,,50,,2026-04,"],
        [spent("03-02", 10, "us"), spent("04-02", 10, "us"), spent("04-03", -10)],
        {"03-02 us discount": -1, "04-02 us discount": -5, "04-03 eu discount": 1},
    ),
    "an account's minimum counts towards that of all": (
        [",minimum,,500,USD,2026-04,", "us,minimum,,100,USD,2026-04,"],
        [spent("04-02", 10, "us"), spent("04-02", 200)],
        {"04-30 us minimum": 90, "04-30 (all) minimum": 200},
    ),
    "usage is converted to the minimum's currency": (
        [",minimum,,100,EUR,2026-04,"],
        [spent("04-02", 120)],
        {"04-30 eu minimum": 40},
    ),
    "only what lapses of a prepayment is a charge, and the first to end is used first": (
        [",prepaid,,100,USD,2026-03,2026-04", ",prepaid,old,50,USD,2026-01,2026-03"],
        [spent("03-10", 70), spent("04-10", 30), spent("05-01", 99)],
        {"04-30 eu prepaid": 50},
    ),
    "a minimum that is paid in advance is not charged twice": (
        [",prepaid,,1000,USD,2026-03,2026-04", ",minimum,,500,USD,2026-03,2026-04"],
        [spent("03-10", 100), spent("04-10", 100)],
        {"03-31 eu minimum": 400, "04-30 eu minimum": 400},
    ),
    "a fee with another name than a purchase of its amount is another fee": (
        [",fee,Support,99,USD,2026-04,2026-04", ",fee,IP,99,USD,2026-04,2026-04"],
        [spent("04-07", 99, "eu", "USD", "purchase", "Dedicated IP")],
        {"04-01 eu fee": 99},
    ),
    "a refund after the prepayment is used up comes off the excess first": (
        [",prepaid,,100,USD,2026-04,2026-04"],
        [spent("04-10", 130), spent("04-11", -40)],
        {"04-30 eu prepaid": 10},
    ),
    "nothing of a prepayment lapses on its last day": (
        [",prepaid,,100,USD,2026-04,2026-05-01"],
        [spent("04-10", 30)],
        {},
    ),
    "an account's fee begins with its own usage": (
        ["us,fee,,9,USD,,2026-04"],
        [spent("03-20", 1), spent("04-20", 1, "us")],
        {"04-01 us fee": 9},
    ),
    "an account that begins on a month's last day shares its fee": (
        [",fee,,9,USD,2026-03,2026-03"],
        [spent("03-20", 1), spent("03-31", 1, "us")],
        {"03-01 (all) fee": 9},
    ),
    "a purchase of another account, or of another name, is not the fee": (
        ["us,fee,Plan,99,USD,2026-03,2026-04"],
        [
            spent("03-07", 99, "eu", "USD", "purchase", "Plan"),
            spent("04-07", 99, "us", "USD", "purchase", "Dedicated IP"),
        ],
        {"03-01 us fee": 99, "04-01 us fee": 99},
    ),
    "a minimum that changes its currency is topped up in each": (
        [",minimum,,300,USD,2026-04,", ",minimum,,600,EUR,2026-04-16,"],
        [spent("04-02", 100), spent("04-20", 100)],
        {"04-15 eu minimum": 50, "04-30 eu minimum": 250},
    ),
}


@pytest.mark.parametrize(("rows", "spend", "expected"), CASES.values(), ids=CASES)
def test_charges(project, rows, spend, expected):
    found, worked_out = Counter(), terms(project, rows, spend)
    for charge in worked_out.charges:
        found[f"{charge.usage_date:%m-%d} {charge.account} {charge.meter}"] += charge.cost

    assert found == {key: Decimal(cost) for key, cost in expected.items()}
    assert bool(worked_out.notes) == any(row.flat_charge for row in spend)


@pytest.mark.parametrize(
    ("reported", "is_charged", "said"),
    [
        ((99, "purchase"), False, "not added again"),
        ((109, "purchase"), True, "it counts twice"),
        ((99, "usage"), True, "it counts twice"),
        ((98, "usage"), True, ""),
        ((99, "tax"), True, ""),
        ((0, "purchase"), True, ""),
    ],
)
def test_a_fee_that_the_provider_reports_is_noticed(project, reported, is_charged, said):
    spend = [spent("04-07", reported[0], "eu", "USD", reported[1], "Plan")]

    found = terms(project, [",fee,,99,USD,2026-04,2026-04"], spend)

    assert bool(found.charges) == is_charged
    notes = [text for own in found.notes.values() for text in own.values()]
    assert [said in text and "Plan" in text for text in notes] == [True] * bool(said)


@pytest.mark.parametrize(
    ("row", "spend", "said"),
    [
        (",minimum,,5,USD,2026-04,", [spent("04-07", 1, "eu", "VND")], "VND has no exchange rate"),
        ("europa,discount,,5,,,", [spent("04-07", 1)], "names the account 'europa'"),
        (",fee,,5,USD,,", [], "no valid_from"),
    ],
)
def test_a_contract_that_cannot_be_applied_says_so(project, row, spend, said):
    found = terms(project, [row], spend)

    assert found.charges == []
    assert {said in text for own in found.notes.values() for text in own.values()} == {True}


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([",minimun,,5,USD,,"], "Did you mean 'minimum'"),
        ([",fee,,5,,,"], "currency.*it is empty"),
        ([",fee,,5,USS,,"], "not a code"),
        ([",fee,,€5,USD,,"], "not in the row's currency"),
        ([",fee,,-5,USD,,"], "zero or more"),
        ([",fee,,1.500,USD,,"], "could be 1.500 or 1500"),
        ([",discount,,0.1,,,"], "could be 10% or 0.1%"),
        ([",discount,,101,,,"], "more than 100"),
        ([",prepaid,,5,USD,,2026-12"], "needs its first day"),
        ([",fee,,5,USD,2026-01,", ",fee,,6,USD,2026-07,"], "give that one a valid_to"),
        ([",fee,,5,USD,2026-01,", ",fee,,5,USD,2026-01,"], "are the same fee"),
        ([",minimum,,5,USD,,", ",minimum,,6,USD,,"], "both set the minimum"),
    ],
)
def test_a_row_in_doubt_is_refused(project, rows, complaint):
    with pytest.raises(SettingsError, match=complaint):
        read(project, rows)
