"""An engine that gets the ledger wrong never ends in exit code 0."""

from datetime import date

import pytest

from tests.support.bills import charge, import_rows, totals
from tests.support.faults import wrong_macro
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight
from usagehouse.pipelines.ledger.building import tie_out
from usagehouse.pipelines.warehouse import Session

RAW = "the raw tables' costs add up to 3.0000000002, and those in daily_usage to"


@pytest.fixture
def soniox(case):
    soniox = case("soniox")
    for day in (1, 2):
        soniox.add(midnight(day), cost_usd=f"{day}.0000000001")
    return soniox


@pytest.mark.quick
def test_a_ledger_that_loses_digits_fails_and_stays_stale_until_it_is_right(project, soniox):
    with wrong_macro("as_cost", "cast(cast(x as decimal(38, 9)) as decimal(38, 28))"):
        assert RAW in project.run("sync", code=1).stderr
        [behind] = project.json("report", code=1)["ledger_behind"]
        assert (behind["cause"], RAW in behind["message"]) == ("build_failed", True)
        assert "build of soniox failed" in project.run("sql", "SELECT 1 AS one").stderr

    project.sync()

    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_an_empty_ledger_or_a_wrong_day_is_found(project, soniox):
    with wrong_macro("local_date", "cast(null as date)"):
        assert f"{RAW} 0;" in project.run("sync", code=1).stderr
    project.sync()

    soniox.add(ago(minutes=1))
    with wrong_macro("local_date", "day_in_utc(x) + 1"):
        assert "does not tie out for" in project.run("sync", code=1).stderr


@pytest.mark.duckdb_only
@pytest.mark.parametrize("view", ["usage_records", "monthly_spend"])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_view_that_was_changed_is_named_and_made_again(
    project, soniox, monkeypatch, view, is_large
):
    if is_large:  # then only the latest days are compared
        monkeypatch.setattr(tie_out, "MOST_RAW_ROWS_IN_VIEW", 2)
    project.sync()
    project.execute(f"CREATE TABLE frozen AS FROM {view}")
    project.execute(f"CREATE OR REPLACE VIEW {view} AS FROM frozen")
    for at in (midnight(3), ago(minutes=1)):
        soniox.add(at)

    assert f"in {view}, and" in project.run("sync", "--since", midnight(4), code=1).stderr

    project.sync()
    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
def test_without_atomic_builds_a_failed_import_leaves_the_ledger_behind(project, monkeypatch):
    """As on Snowflake, where each DDL statement commits, and on Databricks."""
    monkeypatch.setattr(Session, "has_atomic_builds", False)
    with wrong_macro("as_cost", "cast(round(x) as decimal(38, 28))"):
        failure = import_rows(project, [charge(date(2026, 4, 1), "1.5")], code=1).stderr

    assert "Nothing was changed" not in failure
    assert [lag["cause"] for lag in project.json("status", code=1)["ledger_behind"]] == [
        "build_failed"
    ]
    project.sync()
    assert totals(project) == {"aws": 1.5}


@pytest.mark.duckdb_only
def test_an_import_that_does_not_tie_out_changes_nothing(project):
    import_rows(project, [charge(date(2026, 3, 1), "1")])

    with wrong_macro("as_cost", "cast(round(x) as decimal(38, 28))"):
        failure = import_rows(project, [charge(date(2026, 4, 1), "1.5")], code=1).stderr

    assert "add up to 1.5, and those in daily_usage to 2" in failure
    assert totals(project) == {"aws": 1}
