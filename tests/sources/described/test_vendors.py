"""The five descriptions that ship, against stand-ins that were written from the contracts alone."""

import hashlib
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.described_cases import DESCRIBED_CASES
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.apis.litellm import VERSION_1_81

# Each open point of a contract, the other way than by default.
OTHERWISE = {
    "openrouter": {
        "idle_day": "null",
        "date_has_time": False,
        "end_is_inclusive": True,
        "analytics_day_has_time": True,
    },
    "vapi": {
        "end_is_inclusive": False,
        "values_are_strings": False,
        "date_has_time": True,
        "analytics_success": 200,
    },
    "retell": {"range_includes_start": False, "range_includes_end": False, "last_key": "null"},
    "litellm": {**VERSION_1_81, "time_suffix": ""},
    "fal": {
        "bounding_adds_a_bucket": True,
        "default_limit": 2,
        "summary_is_paged": True,
        "sends_cost_total": False,
    },
}


@pytest.fixture
def vendors(case):
    return [case(name) for name in DESCRIBED_CASES]


def lines(project, provider):
    query = (
        "SELECT product, meter, quantity, cost, cost_basis FROM usage_records WHERE provider = ?"
    )
    return Counter(project.query(query, provider))


@pytest.mark.parametrize("switches", [{}, OTHERWISE], ids=["likely", "otherwise"])
@pytest.mark.quick
def test_each_ledger_is_what_was_billed_and_nothing_private_is_kept(project, vendors, switches):
    for vendor in vendors:
        assert all(hasattr(vendor.api, name) for name in switches.get(vendor.provider, ()))
        vars(vendor.api).update(switches.get(vendor.provider, {}))
        vendor.api.seed(9)
        vendor.add(midnight(3))
    litellm = vendors[3]

    said = project.run("sync").output

    assert [vendor.ledger() for vendor in vendors] == [vendor.billed() for vendor in vendors]
    assert litellm.ledger("list_cost") == sum(r["spend"] for r in litellm.api.records()) > 0
    assert {account["status"] for account in project.json("verify")["accounts"]} == {"match"}
    balances = {a["provider"]: a["balance"] for a in project.json("status")["accounts"]}
    assert balances["fal"] == Decimal("250.75")
    assert balances["openrouter"] == 1000 - sum(r["usage"] for r in vendors[0].api.records())
    tables = [name for (name,) in project.query("SHOW TABLES")]
    assert "PRIVATE" not in said + str([project.rows(f"FROM {name}") for name in tables])
    assert_roll_ups_match(project)


def test_verify_finds_what_changed_long_ago_and_repairs_it(project, vendors):
    for vendor in vendors:
        vendor.add(midnight(12))
        vendor.add(midnight(20))
    project.sync()
    for vendor in vendors:
        vendor.add(midnight(20) + timedelta(hours=1))

    for account in project.json("verify", code=1)["accounts"]:
        assert {d["day"] for d in account["differences"]} == {str(midnight(20).date())}, account
    project.run("verify", "--repair")

    assert_exact(*vendors)


@pytest.mark.duckdb_only
def test_a_sync_gets_by_without_totals_or_a_balance(project, case):
    vendors = [case(name) for name in ("openrouter", "vapi", "litellm", "fal")]
    for vendor, status in zip(vendors, (403, 404, 403, 404), strict=True):
        vendor.api.totals_status = vendor.api.balance_status = status
        vendor.add(midnight(9))
    project.sync()
    project.set("usagehouse", reconcile_after_hours=0)

    assert project.run("sync").stderr.count("totals are not to be had") == 4
    assert_exact(*vendors)


@pytest.mark.duckdb_only
@pytest.mark.parametrize(("days", "keeps_oldest"), [(14, True), (7, False)])
def test_a_short_history_is_read_as_far_as_it_goes(project, case, days, keeps_oldest):
    vapi, openrouter = case("vapi"), case("openrouter")
    vapi.api.history_days, openrouter.api.history_days = days, 30
    openrouter.api.keeps_oldest_day = keeps_oldest
    lost = vapi.add(ago(days=days, hours=1)), openrouter.add(midnight(31))
    vapi.add(ago(days=days, minutes=-10))
    openrouter.add(midnight(30 if keeps_oldest else 29))

    assert project.run("sync").stderr.count("is unavailable") >= 2

    vapi.api.withdraw(lost[0])
    openrouter.api.withdraw(lost[1])
    assert_exact(vapi, openrouter)
    assert all(a["unavailable"] and not a["gaps"] for a in project.json("status")["accounts"])
    assert "unavailable" not in project.run("sync").stderr


def test_lines_remainders_and_costs_that_are_not_known_yet(project, case):
    vapi, retell, litellm = case("vapi"), case("retell"), case("litellm")
    costs = [
        {"type": "transport", "minutes": 127395, "cost": Decimal("0.00243")},
        {"type": "vapi", "minutes": Decimal("2.1233"), "cost": Decimal("0.106165")},
    ]
    vapi.add(ago(hours=2), type="webCall", cost=Decimal("0.1085"), costs=costs)
    running = vapi.add(ago(hours=1), type="webCall", status="in-progress", cost=0, costs=None)
    listed = [{"product": "voice", "cost": Decimal("15.0600022")}]
    cents = {
        "combined_cost": Decimal("14.0600022"),
        "product_costs": listed,
        "total_duration_seconds": 66,
    }
    retell.add(ago(hours=1), call_type="web_call", call_cost=cents)
    used = {"model": "m", "prompt_tokens": 5, "completion_tokens": 0, "total_tokens": 5, "spend": 0}
    litellm.add(ago(hours=1), **used, team_id="", api_key="sk-a-live-key")
    litellm.add(ago(hours=1), **used, cache_hit="True")
    project.sync()

    assert lines(project, "vapi") == Counter(
        [
            ("transport", "spend", None, Decimal("0.00243"), "reported"),
            ("vapi", "spend", None, Decimal("0.106165"), "reported"),
            ("vapi", "minutes", Decimal("2.1233"), 0, "included"),
            ("webCall", "other", None, Decimal("-0.000095"), "reported"),
            ("webCall", "other", None, None, "unpriced"),
        ]
    )
    assert lines(project, "retell") == Counter(
        [
            ("voice", "spend", None, Decimal("0.150600022"), "reported"),
            ("web_call", "other", None, Decimal("-0.01"), "reported"),
            ("web_call", "total_duration_seconds", 66, 0, "included"),
        ]
    )
    assert lines(project, "litellm") == {
        ("m", "spend", None, None, "unpriced"): 1,
        ("m", "prompt_tokens", 5, 0, "included"): 2,
        ("m", "requests", 1, 0, "included"): 2,
    }
    hashed = hashlib.sha256(b"sk-a-live-key").hexdigest()[:12]
    assert project.query(
        "SELECT subject FROM daily_usage WHERE cost IS NULL AND provider = 'litellm'"
    ) == [(hashed,)]

    running |= {"status": "ended", "cost": 2}
    project.sync()
    assert vapi.ledger() == Decimal("2.1085")
    assert ("webCall", "other", None, None, "unpriced") not in lines(project, "vapi")


@pytest.mark.duckdb_only
def test_a_capped_total_splits_the_window(project, case):
    litellm = case("litellm")
    litellm.api.total_cap = 150
    for n in range(700):
        litellm.add(midnight(5) + timedelta(minutes=n // 7))

    project.sync()

    assert_exact(litellm)
    assert max(int(request.param("page")) for request in litellm.requests()) <= 2


@pytest.mark.duckdb_only
def test_calls_that_cannot_all_be_had_fail_the_sync(project, case):
    vapi = case("vapi", start_date=midnight(2).date())
    for _ in range(1001):
        vapi.add(midnight(1))
    assert "share the time" in project.run("sync", code=1).stderr

    vapi.add(ago(minutes=1))
    vapi.add(ago(minutes=2))
    vapi.api.newest_first = False
    assert "do not come newest_first" in project.run("sync", "--since", ago(hours=1), code=1).stderr


@pytest.mark.duckdb_only
def test_the_wrong_kind_of_key_gets_advice(project, case):
    for name, key in (
        ("openrouter", "inference_key"),
        ("vapi", "public_key"),
        ("fal", "model_key"),
    ):
        (vendor := case(name)).configure(api_key=getattr(vendor.api, key))

    said = project.run("check", code=1).stdout

    assert all(words in said for words in ("management key", "private key", "only runs models"))
