from decimal import Decimal

import pytest

from tests.support.project import ago, midnight
from tests.support.variants import assert_each_ties, variants
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.sources.common.interface.account_settings import make_account
from usagehouse.sources.registry import BUILT_IN


@pytest.fixture
def openai(case):
    return case("openai", start_date=midnight(9).date())


@pytest.mark.quick
def test_each_day_ties_whichever_way_the_api_is(project):
    ways = [
        {},
        {"amount_type": "string", "results_field": "result", "largest_page": 5},
        {"pads_amounts": False, "sends_quantities": False, "sends_currency": False},
        {"refuses_cursors": "always", "largest_page": 6, "may_list_projects": False},
    ]
    with variants(project, "openai", ways, start_date=midnight(12).date()) as cases:
        assert_each_ties(project, cases)


@pytest.mark.parametrize("spelling", ["number", "string"])
def test_amounts_keep_28_decimals_and_the_rest_as_text(project, openai, spelling):
    openai.api.amount_type = spelling
    long = "1234.1234567890123456789012345678901234567"
    openai.charge(ago(days=2), long, line_item="long")
    openai.charge(ago(days=2), "0", line_item="free", project_id=None)
    openai.charge(ago(days=2), "-0.75", line_item="credit")

    project.sync()

    assert dict(project.query("SELECT meter, cost FROM usage_records")) == {
        "long": Decimal("1234.1234567890123456789012345679"),
        "free": 0,
        "credit": Decimal("-0.75"),
    }
    assert project.value("SELECT max(amount__value__v_text) FROM openai_costs") == long
    project.run("verify")


def test_a_result_is_one_ledger_row_and_usage_stays_out_of_it(project, openai):
    line = {"line_item": "a | b, c", "project_id": "proj_x", "model": "m"}
    usage = {"endpoint": "embeddings", "input_tokens": 1500}
    openai.charge(
        ago(days=1), "2", **line, **usage, quantity=Decimal("1.5"), quantity_unit="1000_tokens"
    )
    openai.api.unpriced_amount = "null"
    openai.add(ago(days=2), cost=None, line_item="later", model=None, quantity=3, endpoint=None)

    project.sync()

    columns = "product, meter, quantity, unit, cost, cost_basis"
    assert project.query(f"SELECT {columns} FROM usage_records ORDER BY usage_date DESC") == [
        ("m", "a | b, c", 1500, "tokens", 2, "reported"),
        ("later", "later", 3, "tokens", None, "unpriced"),
    ]
    assert project.query("SELECT report, input_tokens FROM openai_usage") == [("embeddings", 1500)]


@pytest.mark.parametrize("fault", ["clipped", "missing"])
def test_a_clipped_or_missing_bucket_replaces_nothing(project, openai, fault):
    openai.charge(midnight(3), "5")
    project.sync()
    openai.charge(midnight(1), "2")

    def spoil(request, reply):
        for bucket in [bucket for bucket in reply.body["data"] if bucket["results"]][:1]:
            bucket.update(start_time=bucket["start_time"] + 3600, results=[])
            if fault == "missing":
                reply.body["data"].remove(bucket)

    openai.tamper(spoil)
    project.sync()

    assert openai.ledger() == {midnight(3).date(): 5, midnight(1).date(): 2}


def test_a_usage_report_that_is_not_there_stops_nothing(project, openai):
    openai.charge(ago(days=1), "5")
    openai.tamper(lambda r, reply: Reply({}, 404), "*/usage/decisions")

    assert "not available: decisions" in project.run("sync").stderr
    assert project.value("SELECT count(*) FROM openai_usage") == 1


def test_a_total_above_its_rows_is_a_difference(project, openai):
    openai.api.ungrouped_excess = Decimal("0.01")
    openai.charge(ago(days=3), "5")
    project.sync()

    [verdict] = project.json("verify", code=1)["accounts"]

    assert [(d["provider"], d["warehouse"]) for d in verdict["differences"]] == [
        (Decimal("5.01"), 5)
    ]


@pytest.mark.parametrize(("name", "per_minute"), [("openai", 30), ("anthropic", 60)])
def test_the_default_pace_is_under_the_known_limit(name, per_minute):
    account = make_account(BUILT_IN[name], "default", {"api_key": "some-key"})

    assert account.requests_per_second * 60 + 1 < per_minute


def test_rows_that_come_again_without_their_amounts_erase_no_cost(project, openai):
    record = openai.charge(ago(days=3), "100")
    project.sync()

    record["cost"], openai.api.unpriced_amount = None, "absent"
    project.sync()

    assert list(openai.ledger().values()) == [100]


def test_days_without_a_bucket_get_a_warning_on_their_first_read(project, openai):
    openai.tamper(lambda request, reply: reply.body.update(data=reply.body["data"][3:]))

    assert f"leaves out days from {midnight(9).date()}" in project.run("sync").stderr
