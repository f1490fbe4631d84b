from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.project import ago
from tests.support.variants import assert_each_ties, variants
from usagehouse.pipelines.simulator.apis.deepgram import MEASURES, PROJECTS

NOTHING = dict.fromkeys(MEASURES, 0)


@pytest.fixture
def deepgram(case):
    return case("deepgram")


@pytest.mark.quick
def test_each_day_ties_whichever_way_the_api_is(project):
    ways = [
        {"sends_idle_days": True, "row_ends_next_day": True},
        {"end_is_inclusive": False, "unasked_dimensions": "absent"},
        {"coarsens_beyond": timedelta(days=10)},
        {"largest_window": timedelta(days=9), "ungrouped_only": {"sync::nova-3"}},
    ]
    with variants(project, "deepgram", ways) as cases:
        assert_each_ties(project, cases)
    others = "SELECT DISTINCT account FROM usage_records WHERE meter = 'other'"
    assert project.query(others) == [("way3",)]


def test_cost_comes_from_billing_alone(project, deepgram):
    used = NOTHING | {"hours": 2, "total_hours": Decimal("2.1"), "requests": 3}
    deepgram.charge(
        ago(days=1), "4.64947", **used, line_item="sync::x", endpoint="listen", accessor="k"
    )

    result = project.sync()["deepgram/default"]

    columns = "product, subject, meter, quantity, cost, cost_basis"
    assert set(project.query(f"SELECT {columns} FROM usage_records")) == {
        ("sync::x", "k", "spend", None, Decimal("4.64947"), "reported"),
        ("listen", None, "hours", 2, 0, "included"),
        ("listen", None, "requests", 3, 0, "included"),
    }
    assert (result["balance"], result["balance_unit"]) == (2 * Decimal("1250.40318"), "USD")


def test_without_amounts_usage_is_unpriced(project):
    ways = [
        {"reads_billing": False},
        {"reads_billing": False, "missing_scope_status": 401},
        {"dollars": "null"},
        {"dollars": "absent"},
    ]
    with variants(project, "deepgram", ways) as cases:
        for n, case in enumerate(cases):
            case.api.seed(3, scale=0.3, seed=n)
        assert "billing:read" in project.run("sync").stderr
        project.run("verify")

    found = project.query("SELECT DISTINCT account, cost_basis FROM usage_records ORDER BY 1")
    assert found == [(case.account, "unpriced") for case in cases]


def test_a_deleted_project_and_a_weaker_key_erase_nothing(project, deepgram):
    deepgram.api.seed(5, scale=0.5)
    project.sync()

    del deepgram.api.projects[next(iter(PROJECTS))]
    project.sync()
    project.run("verify")
    deepgram.api.reads_billing = False
    project.sync()

    assert deepgram.ledger() == deepgram.billed()


@pytest.mark.parametrize("hidden", ["billing", "project"])
def test_what_the_key_sees_only_later_is_read_for_all_history(project, deepgram, hidden):
    deepgram.api.seed(39, scale=0.1)
    if hidden == "billing":
        deepgram.api.reads_billing = False
    else:
        deepgram.api.projects.popitem()
    project.sync()

    deepgram.api.reads_billing, deepgram.api.projects = True, dict(PROJECTS)
    project.sync()

    assert deepgram.ledger() == deepgram.billed()
    assert project.sync()[deepgram.name]["requests"] == 10
