from datetime import timedelta

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply


@pytest.fixture
def sybilion(case):
    sybilion = case("sybilion", start_date="")
    sybilion.api.issues_refunds = True
    for n in range(900):
        sybilion.add(midnight(800) + timedelta(hours=20 * n))
    return sybilion


@pytest.mark.quick
def test_everything_is_loaded_by_default_refunds_included(project, sybilion):
    result = project.sync()["sybilion/default"]

    assert_exact(sybilion)
    assert project.value("SELECT min(eur_cents_charged) FROM sybilion_usage_events") < 0
    assert (str(result["balance"]), result["balance_unit"]) == ("482.15", "EUR")


def test_ids_and_times_out_of_order(project, sybilion):
    newest = sybilion.add(ago(minutes=5))
    project.sync()

    sybilion.add(ago(minutes=6), id=newest["id"] - 1)  # committed after a higher id
    sybilion.add(ago(minutes=1))
    for _ in range(450):  # settled now, dated long before the lookback
        sybilion.add(ago(days=30))
    project.sync()

    assert_exact(sybilion)


def test_pages_that_shift_either_way_hide_nothing(project, sybilion):
    def shift(request, reply):
        if len(sybilion.requests()) == 0:
            sybilion.add(ago(seconds=0))
        if len(sybilion.requests()) == 2:
            sybilion.withdrawn = sybilion.api.records()[-5]
            sybilion.api.withdraw(sybilion.withdrawn)

    sybilion.tamper(shift)
    project.sync()

    assert not sybilion.expected() - sybilion.stored()
    assert (sybilion.stored() - sybilion.expected()).total() == 1  # read before it was withdrawn


def test_a_first_load_that_broke_off_resumes_at_its_page(project, sybilion):
    sybilion.tamper(lambda r, reply: Reply({}, 500) if r.param("page") == "4" else None)
    project.sync(code=1)
    assert project.cursors()[sybilion.table, "default"] is None

    sybilion.behave()
    sybilion.simulator.log.clear()
    for _ in range(30):
        sybilion.add(ago(seconds=1))
    sybilion.add(ago(days=3))  # settled meanwhile, and dated within what has been read
    project.sync()

    assert_exact(sybilion)
    assert [request.param("page") for request in sybilion.requests()] == ["4", "5", "1", "2"]


def test_null_in_place_of_an_empty_list_is_an_empty_account(project, case):
    case("sybilion").tamper(lambda request, reply: reply.body.update(usage_events=None))

    assert project.sync()["sybilion/default"]["rows_read"] == 0
