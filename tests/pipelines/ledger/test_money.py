"""Conversion for contracts and invoices, whose days may have no stored rate."""

from dataclasses import asdict
from datetime import date
from fractions import Fraction
from types import SimpleNamespace

import pytest

from usagehouse.pipelines.ledger.exchange_rates import FxRate
from usagehouse.pipelines.ledger.money import Converter

STORED = [
    (date(2020, 1, 6), "EUR", 2),
    (date(2090, 3, 1), "EUR", 3),
    (date(2090, 3, 10), "EUR", 4),
    (date(2090, 3, 20), "EUR", 5),
    (date(2090, 3, 10), "XTS", 8),
]


@pytest.mark.parametrize(
    ("source", "target", "day", "rate"),
    [
        ("EUR", "USD", "2020-01-06", "2"),
        ("EUR", "USD", "2090-03-15", "4"),
        ("USD", "EUR", "2090-03-31", "1/5"),
        ("XTS", "EUR", "2090-03-02", "8/3"),
        ("EUR", "USD", "2020-01-02", "1.1193"),  # as the ECB published them
        ("EUR", "USD", "2020-12-31", "1.2271"),
        ("EUR", "VND", "2090-03-10", None),
        ("VND", "EUR", "2090-03-10", None),
    ],
)
def test_a_day_takes_its_stored_rate_or_else_the_latest_that_is_known(source, target, day, rate):
    rows = [asdict(FxRate(on, code, "USD", on, dollars, 1)) for on, code, dollars in STORED]
    session = SimpleNamespace(may_read=lambda table: True, all_rows=lambda table, where: rows)

    found = Converter(session, "USD")(Fraction(1), source, target, date.fromisoformat(day))

    assert found == (rate and Fraction(rate))
