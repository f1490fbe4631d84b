from datetime import timedelta

import pytest

from tests.support.bad_replies import random_faults
from tests.support.cases import assert_exact
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply


def paging_cases(cases):
    paging = [case for case in cases if case.has_history]
    for case in paging:
        step = timedelta(seconds=1) if case.page_size else timedelta(hours=1)
        for n in range(2 * (case.page_size or 20) + 5):
            case.add(midnight(6) + n * step)
    return paging


def rows_of(reply):
    data = reply.body.get("data")
    lists = (data if isinstance(data, dict) else reply.body).values()
    return next(value for value in lists if isinstance(value, list))


@pytest.mark.quick
def test_a_fifth_of_all_replies_broken_changes_nothing(project, cases):
    for n, case in enumerate(cases):
        case.api.seed(39, scale=0.3)
        case.configure(max_attempts=16)  # with threads, one request may draw a whole bad streak
        case.simulator.tamper = random_faults(0.2, seed=n)
        case.simulator.closing.set()  # stalls are tested apart; here they would only take time

    project.sync()

    assert_exact(*cases)


def test_a_server_that_limits_the_rate_gets_few_requests_too_many(project, case, monkeypatch):
    monkeypatch.setattr("usagehouse.sources.common.transport.backoff.FIRST_BACKOFF_SECONDS", 0.25)
    monkeypatch.setattr("usagehouse.sources.common.transport.backoff.LONGEST_BACKOFF_SECONDS", 10)
    iqra = case("iqra")
    iqra.api.seed(39, scale=0.1)
    iqra.api.requests_per_second, iqra.api.sends_retry_after = 20, True

    project.sync()

    assert_exact(iqra)
    assert sum(status == 429 for _, status in iqra.simulator.log) <= 3


def test_one_failing_account_stops_no_other_and_is_named(project, cases):
    for case in cases:
        case.api.seed(5, scale=0.2)
    denied, broken, unreachable, *healthy = cases
    denied.configure(api_key="a-wrong-key")
    broken.tamper(lambda request, reply: Reply({"message": "on fire"}, 500))
    unreachable.tamper(lambda request, reply: Reply(reply.body, reset=True))

    errors = project.run("sync", code=1).stderr

    assert_exact(*healthy)
    assert "soniox/default failed. HTTP 401" in errors
    assert "supertone/default failed. HTTP 500 from /v1/usage: on fire" in errors
    assert "sybilion/default failed. No whole reply came from" in errors
    assert len(broken.requests()) < 20

    for case in cases:
        case.behave()
        case.configure()
    project.sync()
    assert_exact(*cases)


def test_a_paging_loop_ends_in_an_error_and_loses_nothing(project, core_cases):
    cases = paging_cases(core_cases)
    for case in cases:

        def stuck(request, reply, first=[], case=case):  # noqa: B006
            if not first and len(rows_of(reply)) == (case.page_size or 20):
                first.append(reply.encoded())
            return Reply(first[0]) if first else None

        case.tamper(stuck)

    results = project.sync(code=1)
    for case in cases:
        assert results[case.name]["status"] == "failed"
        assert results[case.name]["requests"] < 200
        case.behave()

    project.sync()
    assert_exact(*cases)


@pytest.mark.parametrize("once", [True, False])
def test_rows_that_fall_short_of_the_replys_own_total_are_read_again(project, core_cases, once):
    cases = [
        c for c in paging_cases(core_cases) if c.account == "default" and c.provider != "soniox"
    ]
    for case in cases:

        def drop_a_row(request, reply, dropped=[]):  # noqa: B006
            rows = rows_of(reply)
            if not dropped and len(rows) > 3:
                dropped.append(rows.pop(2))
            elif dropped and not once and dropped[0] in rows:
                rows.remove(dropped[0])

        case.tamper(drop_a_row)

    results = project.sync(code=0 if once else 1)
    if not once:
        for case in cases:
            assert results[case.name]["status"] == "failed"
            assert case.stored()
            case.behave()
        project.sync()

    assert_exact(*cases)


def test_a_reply_of_the_wrong_shape_is_not_taken_for_no_usage(project, cases):
    for case in cases:
        case.tamper(lambda request, reply: Reply({"success": True, "data": {"status": "fine"}}))

    results = project.sync(code=1)

    assert {result["status"] for result in results.values()} == {"failed"}
    assert not any(project.cursors().get((case.table, case.account)) for case in cases)


@pytest.mark.parametrize(("reset", "said"), [(False, "HTTP 500"), (True, "No whole reply")])
def test_an_old_page_that_always_fails_is_a_gap_and_holds_nothing_back(project, case, reset, said):
    soniox = case("soniox", start_date=midnight(100).date())
    poison = soniox.add(ago(days=60))
    soniox.add(ago(days=90))
    soniox.add(ago(days=5))
    soniox.tamper(
        lambda r, reply: poison in reply.body["usage_logs"] and Reply({}, 500, reset=reset)
    )

    project.sync(code=1)

    assert soniox.stored().total() == 2
    assert project.cursors()[soniox.table, "default"] == midnight(69)
    [status] = project.json("status")["accounts"]
    assert [(gap["start"][:10], gap["end"][:10]) for gap in status["gaps"]] == [
        (str(midnight(69).date()), str(midnight(38).date()))
    ]
    assert said in status["last_error"]

    soniox.behave()
    assert project.sync()["soniox/default"]["requests"] == 2
    assert_exact(soniox)
