"""`cost` gives up decimals only for as long as it must."""

from decimal import Decimal

import pytest

from tests.support.bills import charge, import_rows, totals
from tests.support.faults import wrong_macro

FINE = Decimal("0.0000000000000000000000000001")


def decimals(project):
    return [
        -project.value(f"SELECT max(cost) FROM {model}").as_tuple().exponent
        for model in ("usage_records", "daily_usage", "monthly_spend")
    ]


def won(*costs):
    return [
        charge("2026-03-01", cost, BillingCurrency="KRW", BillingAccountId="2") for cost in costs
    ]


@pytest.mark.parametrize(
    "costs",
    [["45000000000"], ["6000000000", "6000000000", "6000000000"], ["20000000000", "-20000000000"]],
    ids=["one", "their sum", "a charge and its refund"],
)
def test_undoing_an_import_gives_the_decimals_back(project, costs):
    import_rows(project, [charge("2026-02-01", f"{FINE:f}")])
    if project.has_views:
        project.execute("CREATE VIEW mine AS SELECT sum(cost)::text AS cost FROM daily_usage")

    assert "from 28 decimals to 18" in import_rows(project, won(*costs)).stderr
    assert decimals(project) == [18] * 3
    assert totals(project, "currency")["KRW"] == sum(map(Decimal, costs))
    assert "decimals" not in import_rows(project, [charge("2026-01-01", "0")]).stderr

    assert "28 decimals again" in project.run("imports", "undo", 2).stderr
    assert decimals(project) == [28] * 3
    assert totals(project) == {"aws": FINE}
    if project.has_views:
        assert Decimal(project.value("SELECT cost FROM mine")) == FINE


def test_costs_that_fit_keep_them(project):
    import_rows(project, won("4000000000", "5000000000"))
    assert (decimals(project), totals(project)) == ([28] * 3, {"aws": 9 * 10**9})


@pytest.mark.duckdb_only
def test_an_overflow_of_something_else_takes_none(project):
    import_rows(project, [charge("2026-02-01", "1")])
    rows = [charge("2026-03-01", "1", ConsumedQuantity="500")]

    with wrong_macro("as_quantity", "cast(cast(x as decimal(2, 1)) as decimal(38, 18))"):
        assert "out of range" in import_rows(project, rows, code=1).stderr

    assert (decimals(project), totals(project)) == ([28] * 3, {"aws": 1})
