from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply, Request

COUNT = "/api/v1/user/usage/count"


@pytest.fixture
def paged(case):
    return case("iqra")


@pytest.fixture
def cursor(case):
    return case("iqra-cursor")


def counts(project, account):
    query = "SELECT day, metric, amount FROM iqra_usage_counts WHERE account = ? AND amount <> 0"
    return {(day, metric): amount for day, metric, amount in project.query(query, account)}


@pytest.mark.parametrize("inclusive", [True, False])
@pytest.mark.quick
def test_daily_counts_in_both_forms(project, paged, cursor, inclusive):
    paged.api.end_is_inclusive = inclusive
    for form in (paged, cursor):
        form.api.seed(12, scale=0.2)
        form.add(midnight(4))
        form.add(midnight(4) - timedelta(milliseconds=1))
    project.sync()
    for form in (paged, cursor):
        form.add(ago(seconds=1))
    project.sync()

    amounts, records = Counter(), Counter()
    for at, record in paged.api.account().entries:
        amounts[at.date(), record["metricType"]] += record["amount"]
    for at, record in cursor.api.account().entries:
        records[at.date(), record["sourceType"]] += 1
    assert counts(project, "default") == amounts
    assert counts(project, "published") == records
    assert_exact(paged, cursor)


def test_an_idle_account_is_not_counted_day_by_day(project, paged):
    project.sync()

    assert len(paged.requests(COUNT)) == 2


def test_feature_lines_keep_29_digits_and_follow_their_record(project, cursor):
    line = {
        "featureKey": "Call_Minutes",
        "type": "Overage",
        "quantity": Decimal("1234567890.1234567890123456789"),
        "appliedUnitUsage": Decimal("0.0000000000000000000000000001"),
        "totalUsage": Decimal("7.9228162514264337593543950335"),
    }
    shortened = cursor.add(ago(minutes=9), consumedFeatures=[line, line, line])
    emptied = cursor.add(ago(minutes=8), consumedFeatures=[line])
    project.sync()
    assert_exact(cursor)

    shortened["consumedFeatures"], emptied["consumedFeatures"] = [line], []
    project.sync()
    assert_exact(cursor)


def test_ties_that_change_places_between_pages_are_all_found(project, paged):
    paged.api.shuffles_ties = True
    for n in range(350):
        paged.add(midnight(2), amount=n)

    project.sync()

    assert_exact(paged)


def test_a_range_that_is_too_large_shrinks(project, paged):
    paged.api.largest_window, paged.api.errors_have_status = timedelta(days=6), False
    paged.api.seed(39, scale=0.1)

    project.sync()

    assert_exact(paged)


def test_a_cursor_that_silently_restarts_at_page_one_is_noticed(project, cursor):
    cursor.api.seed(20, scale=0.7)

    def forget_once(request, reply):
        if len(cursor.requests()) == 3:
            cursor.add(ago(seconds=0))  # so that page one differs from the first time
            fresh = Request("POST", request.path, {}, request.headers, b'{"limit": 100}')
            return cursor.api.serve(fresh, cursor.api.handler(fresh))
        return None

    cursor.tamper(forget_once)
    project.sync()

    assert_exact(cursor)


@pytest.mark.parametrize("expired", [False, True])
def test_a_first_load_in_cursor_form_resumes_where_it_broke_off(project, cursor, expired):
    for n in range(1000):
        cursor.add(midnight(30) + timedelta(minutes=n))
    cursor.tamper(lambda request, reply: Reply({}, 500) if len(cursor.requests()) >= 8 else None)
    project.sync(code=1)

    cursor.simulator.log.clear()
    resumed = []

    def refuse_the_stored_cursor(request, reply):
        if request.json().get("nextCursor"):
            resumed.append(request)
            return expired and len(resumed) == 1 and Reply({}, 400)
        return None

    cursor.tamper(refuse_the_stored_cursor)
    project.sync()

    assert_exact(cursor)
    assert len(resumed) == (10 if expired else 2)  # a refused cursor means all pages again


def test_a_fault_under_http_200_repeats_only_its_page(project, cursor):
    for n in range(500):
        cursor.add(midnight(30) + timedelta(minutes=n))
    fault = {"success": False, "code": "GetUsageHistory:EXCEPTION", "message": "Try again."}
    cursor.tamper(lambda request, reply: len(cursor.requests()) % 3 == 2 and Reply(fault))

    project.sync()

    assert_exact(cursor)
    assert len(cursor.requests()) == 5 + 2


def test_the_service_may_change_form_between_syncs_and_costs_stay(project, paged):
    paged.add(ago(minutes=30))
    project.sync()

    paged.api.forget_before(ago(minutes=20))
    paged.api.form = "cursor"
    line = {"featureKey": "Call_Minutes", "type": "PayAsYouGo", "totalUsage": Decimal("2.5")}
    billed = paged.add(ago(minutes=10), consumedFeatures=[line])
    project.sync()
    query = "SELECT count(amount), count(plan_id), count(*) FROM iqra_usage_history"
    assert project.query(query) == [(1, 1, 2)]

    paged.api.withdraw(billed)
    paged.api.form = "paged"
    paged.add(ago(minutes=10), id=billed["id"])
    project.sync()
    assert project.query("SELECT count(*), sum(cost) FROM usage_records") == [(2, Decimal("2.5"))]


@pytest.mark.parametrize("with_status", [True, False])
def test_errors_are_explained_and_not_retried_even_under_http_200(
    project, paged, cursor, with_status
):
    paged.api.errors_have_status = with_status
    for form in (paged, cursor):
        form.api.forbidden_keys.add(form.api.key)
    results = project.sync(code=1)
    for form in (paged, cursor):
        assert "user-management permission" in results[form.name]["error"]
        assert results[form.name]["requests"] == 1

    for form in (paged, cursor):
        form.configure(api_key="not-the-key")
    for check in project.json("check", code=1)["checks"][:2]:
        assert "The key was not accepted" in check["detail"]
