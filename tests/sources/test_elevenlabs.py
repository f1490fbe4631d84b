from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.project import ago, midnight
from tests.support.variants import assert_each_ties, variants
from usagehouse.pipelines.simulator.common.wire import Reply


@pytest.fixture
def elevenlabs(case):
    return case("elevenlabs")


@pytest.mark.quick
def test_each_day_ties_whichever_way_the_api_is(project):
    moved = {"cost_billing_since": midnight(5).date()}
    ways = [
        {"timestamps": "space", "sends_numeric_strings": True, "reverses_columns": True},
        {"end_is_inclusive": True, "idle_buckets": "blank", "has_user_read": False},
        {"largest_window": timedelta(days=8), "timestamps": "no_zone"},
        {"row_cap": 20, "idle_buckets": "absent"},
        {"row_cap": 40, "row_cap_status": 400},
        moved | {"end_is_inclusive": True, "wrong_endpoint_status": 404},
        moved | {"credit_days_by_cost": "repeated", "cost_reply_has_all_measures": True},
        moved | {"credit_days_by_cost": "refused", "wrong_endpoint_status": 422},
        {"cost_billing_since": midnight(400).date()},
    ]
    with variants(project, "elevenlabs", ways) as cases:
        assert_each_ties(project, cases)
    by_cost = "SELECT account, min(starting_at) FROM elevenlabs_usage WHERE billed_in = 'cost'"
    assert dict(project.query(f"{by_cost} AND total_cost <> 0 GROUP BY 1")) == {
        **dict.fromkeys(("way5", "way6", "way7"), midnight(5)),
        "way8": midnight(12),
    }


def test_the_cost_is_on_one_meter(project, elevenlabs):
    elevenlabs.api.cost_billing_since = midnight(2).date()
    used = {"product_type": "TTS", "model": "m", "total_usage": 219, "usage_count": 3}
    used |= {"total_minutes": Decimal("2.44"), "total_charge_count": Decimal("1.595")}
    elevenlabs.charge(ago(days=3), "0.079716", **used)
    elevenlabs.charge(ago(days=2), "0.5", **used)
    elevenlabs.add(ago(days=1), **used, total_cost=None)

    result = project.sync()["elevenlabs/default"]

    query = "SELECT meter, quantity, cost, cost_basis FROM usage_records ORDER BY usage_date, meter"
    assert project.query(query) == [
        ("credits", 219, Decimal("0.079716"), "reported"),
        ("minutes", Decimal("2.44"), 0, "included"),
        ("usage_count", 3, 0, "included"),
        ("billed_units", Decimal("1.595"), Decimal("0.5"), "reported"),
        ("billed_units", Decimal("1.595"), None, "unpriced"),
    ]
    assert result["balance_unit"] == "credits"


@pytest.mark.parametrize("unit", ["null", "first"])
def test_each_row_keeps_its_currency_and_is_converted(project, elevenlabs, unit):
    elevenlabs.api.mixed_currency_unit = unit
    elevenlabs.charge(ago(days=1), "100", fiat_currency="inr")
    elevenlabs.charge(ago(days=1), "2", fiat_currency="usd")

    project.sync()

    [rupees, dollars] = project.query(
        "SELECT currency, cost, reporting_cost FROM daily_usage WHERE cost <> 0 ORDER BY 1"
    )
    assert (rupees[:2], dollars) == (("INR", 100), ("USD", 2, 2))
    assert Decimal("0.5") < rupees[2] < 2


def test_a_refusal_for_another_cause_is_not_taken_for_no_usage(project, elevenlabs):
    elevenlabs.api.seed(20, scale=0.2)

    for code in (1, 0):  # before anything is stored, and after
        elevenlabs.tamper(lambda request, reply: Reply({"detail": "Try later."}, 400))
        project.sync(code=code)
        assert elevenlabs.ledger() == ({} if code else elevenlabs.billed())
        elevenlabs.behave()
        project.sync()

    assert elevenlabs.ledger() == elevenlabs.billed()
