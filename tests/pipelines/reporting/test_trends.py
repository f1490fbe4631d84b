"""Periods, the projection and anomalies, on series that are written out here."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from usagehouse.pipelines.ledger.periods import Days
from usagehouse.pipelines.reporting.anomalies import anomalies
from usagehouse.pipelines.reporting.budgets import budgets, is_in_scope
from usagehouse.pipelines.reporting.forecast import projected_month
from usagehouse.pipelines.reporting.periods import choose_period
from usagehouse.pipelines.reporting.series import Series
from usagehouse.sources.common.core.errors import SettingsError

TODAY = date(2026, 3, 18)  # a Wednesday; March 2026 has 22 weekdays and 9 weekend days


def series(changes=None, days=70, read_until=TODAY, account="default"):
    """About 100 on a weekday and 20 at the weekend, up to `read_until`."""
    past = [read_until - timedelta(days=back) for back in range(1, days + 1)]
    amounts = {day: 100 if day.weekday() < 5 else 20 for day in past} | (changes or {})
    by_day = {day: Decimal(amount) for day, amount in amounts.items()}
    return Series("soniox", account, "spend", "USD", by_day, read_until)


def flagged(*arguments, **options):
    return [
        a.day.day for a in anomalies([series(*arguments, **options)], Days(date(2026, 2, 1), TODAY))
    ]


@pytest.mark.parametrize(
    ("today", "choice", "period", "previous"),
    [
        (TODAY, {}, "1 to 18 Mar 2026", "1 to 18 Feb 2026"),
        (date(2026, 3, 31), {}, "1 to 31 Mar 2026", "1 to 28 Feb 2026"),
        (date(2026, 1, 1), {}, "1 Jan 2026", "1 Dec 2025"),
        (TODAY, {"month": "last"}, "1 to 28 Feb 2026", "1 to 31 Jan 2026"),
        (TODAY, {"month": "2026-03"}, "1 to 18 Mar 2026", "1 to 18 Feb 2026"),
        (
            TODAY,
            {"since": "2026-03-02", "until": "2026-03-09"},
            "2 to 8 Mar 2026",
            "23 Feb to 1 Mar 2026",
        ),
    ],
)
def test_periods(today, choice, period, previous):
    assert tuple(map(str, choose_period(today, **choice))) == (period, previous)


@pytest.mark.parametrize("choice", [{"month": "2026-04"}, {"month": "March"}, {"since": "3/4"}])
def test_a_period_without_days_is_refused(choice):
    with pytest.raises(SettingsError):
        choose_period(TODAY, **choice)


def test_the_projection_knows_weekdays_the_unfinished_day_and_a_late_feed():
    whole_month = 22 * 100 + 9 * 20

    assert projected_month([series({TODAY: 3})], TODAY) == whole_month
    assert projected_month([series({TODAY: 150})], TODAY) == whole_month + 50
    assert projected_month([series(read_until=date(2026, 3, 10))], TODAY) == whole_month
    assert projected_month([series(read_until=date(2026, 1, 10))], TODAY) == 0


def test_budgets_by_scope():
    limits = {"total": 9000, "soniox": 4000, "soniox/eu": 1300, "iqra": 0}
    spend = [series(), series(account="eu")]
    by_scope = {scope: [s for s in spend if is_in_scope(s.name, scope)] for scope in limits}
    found = budgets(limits, by_scope, TODAY)

    assert [(b.scope, b.spent, b.state) for b in found] == [
        ("total", 2600, "ok"),
        ("iqra", 0, "ok"),
        ("soniox", 2600, "projected"),
        ("soniox/eu", 1300, "reached"),
    ]


def test_anomalies():
    saturday, monday, tuesday = (date(2026, 3, day) for day in (14, 16, 17))
    lasting_rise = dict.fromkeys(Days(date(2026, 3, 2), tuesday), 300)
    now_and_then = {day: 50 * (day.toordinal() % 9 == 0) for day in series().by_day}

    assert flagged() == []
    assert flagged({saturday: 90}) == [14]  # unremarkable on a weekday
    assert flagged({tuesday: 130}) == []
    assert flagged({date(2026, 3, 10): 5000, monday: 300, tuesday: 300}) == [10, 16, 17]
    assert flagged({TODAY: 5000}) == []
    assert flagged({tuesday: 5000}, days=10) == []
    assert not set(flagged(lasting_rise)) & {9, 10, 11, 12, 13, 16, 17}
    assert flagged(now_and_then) == []
