from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.support.project import ago, midnight
from tests.support.variants import assert_each_ties, variants

LEGACY = {"analytics_refusal": 400}


@pytest.fixture
def anthropic(case):
    return case("anthropic")


@pytest.mark.quick
def test_each_day_ties_whichever_way_the_api_is(project):
    today_too = {"legacy_cost_today": "so_far"}
    ways = [
        {"largest_page": 20, "cursors_to_expire": 2},
        {"is_enterprise": True, "ungrouped_dimensions": "absent", "counts_requests": False},
        {"analytics_refusal": 403, "largest_page": 7, **today_too},
        {"analytics_refusal": 404, "legacy_ungrouped_failures": 2, **today_too},
    ]
    with variants(project, "anthropic", ways) as cases:
        assert_each_ties(project, cases)
        assert project.query("SELECT DISTINCT account, pair FROM anthropic_costs ORDER BY 1") == [
            *(("way0", "analytics"), ("way1", "analytics"), ("way2", "legacy"), ("way3", "legacy"))
        ]


@pytest.mark.parametrize("way", [{}, LEGACY], ids=["analytics", "legacy"])
def test_cost_and_usage_meet_on_one_row(project, anthropic, way):
    vars(anthropic.api).update(way)
    day, same = ago(days=2), {"model": "m", "token_type": "output_tokens"}
    anthropic.charge(day, "833.9152823", **same, quantity=100)
    anthropic.charge(day, "1", **same, quantity=10, speed="fast", service_tier="batch")
    anthropic.add(day, **same, quantity=7, service_tier="priority", cost=None)
    anthropic.charge(day, "0.23", cost_type="web_search", token_type=None, quantity=23)
    anthropic.charge(
        day, "0.15", cost_type="code_execution", token_type=None, model=None, quantity=None
    )
    anthropic.add(day, model="late", token_type="output_tokens", quantity=5, cost=None)

    project.sync()

    columns = "product, meter, quantity, cost, cost_basis"
    assert set(project.query(f"SELECT {columns} FROM usage_records")) == {
        ("m", "output_tokens", 110, Decimal("834.9152823"), "reported"),
        ("m", "output_tokens", 7, 0, "included"),
        ("web_search", "web_search", 23, Decimal("0.23"), "reported"),
        ("code_execution", "code_execution", None, Decimal("0.15"), "reported"),
        ("late", "output_tokens", 5, None, "unpriced"),
    }


@pytest.mark.parametrize("today", ["missing", "empty"])
def test_todays_legacy_cost_is_unknown_and_not_zero(project, anthropic, today):
    vars(anthropic.api).update(LEGACY, legacy_cost_today=today)
    anthropic.configure(lookback_minutes=0)
    anthropic.add(midnight(0))

    project.sync()
    project.sync()

    assert project.query("SELECT cost_basis FROM usage_records") == [("unpriced",)]


@pytest.mark.parametrize(
    "way", [{"analytics_is_ready": False}, {"analytics_delay": timedelta(days=4)}], ids=str
)
def test_figures_that_are_not_ready_erase_nothing(project, anthropic, way):
    anthropic.api.seed(6, scale=0.3)
    project.sync()

    vars(anthropic.api).update(way)
    assert "not ready" in project.run("sync").stderr

    assert anthropic.ledger() == anthropic.billed()


def test_a_first_sync_that_is_too_early_fails_and_skips_nothing(project, anthropic):
    anthropic.add(ago(days=30))
    anthropic.api.analytics_is_ready = False
    anthropic.configure(lookback_minutes=0)
    assert "not ready" in project.sync(code=1)["anthropic/default"]["error"]

    anthropic.api.analytics_is_ready = True
    project.sync()

    assert anthropic.ledger() == anthropic.billed()


@pytest.mark.parametrize("is_enterprise", [False, True])
def test_days_before_analytics_come_from_legacy_if_the_key_may_read_it(
    project, case, is_enterprise
):
    edge = max(datetime(2026, 1, 1, tzinfo=UTC), midnight(365))
    anthropic = case("anthropic", start_date=(edge - timedelta(days=5)).date())
    anthropic.api.is_enterprise, anthropic.api.history_days = is_enterprise, 365
    anthropic.charge(edge - timedelta(hours=1), "1")
    anthropic.charge(edge, "2")

    project.sync()

    found = project.query("SELECT pair, amount FROM anthropic_costs WHERE amount <> 0 ORDER BY 2")
    assert found == [("legacy", 100), ("analytics", 200)][is_enterprise:]
    assert bool(project.json("status")["accounts"][0]["unavailable"]) == is_enterprise
    project.run("verify")


def test_an_account_keeps_its_pair(project, anthropic):
    vars(anthropic.api).update(LEGACY)
    anthropic.add(ago(days=3))
    project.sync()

    anthropic.api.analytics_refusal = None
    project.sync()

    assert project.query("SELECT DISTINCT pair FROM anthropic_costs") == [("legacy",)]
