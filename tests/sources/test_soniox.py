from datetime import date, timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight


@pytest.fixture
def soniox(case):
    return case("soniox")


@pytest.mark.quick
def test_costs_keep_their_tenth_decimal(project, soniox):
    soniox.add(ago(days=1), cost_usd="0.0000000001")
    soniox.add(ago(days=1), cost_usd="98765432.1234567891")

    project.sync()

    total = project.value("SELECT sum(cost_usd) FROM soniox_usage_logs")
    assert total == Decimal("98765432.1234567892")


def test_times_with_different_offsets_compare_as_instants(project, soniox):
    earlier, later = ago(minutes=20), ago(minutes=10)
    in_seoul = (earlier + timedelta(hours=9)).strftime("%Y-%m-%dT%H:%M:%S.%f+09:00")
    soniox.add(earlier, end_time=in_seoul)
    project.sync()

    soniox.add(later)
    project.sync()

    assert_exact(soniox)


def test_a_limit_on_age_is_recorded_and_not_asked_about_again(project, soniox):
    soniox.api.oldest_start = timedelta(days=91)
    soniox.configure(start_date=midnight(365).date())
    too_old = soniox.add(ago(days=120))
    soniox.add(ago(days=89))

    assert "is unavailable" in project.run("sync").stderr
    soniox.api.withdraw(too_old)
    assert_exact(soniox)
    [account] = project.json("status")["accounts"]
    [lost] = account["unavailable"]
    assert (lost["start"][:10], lost["end"][:10]) == tuple(str(ago(days=d))[:10] for d in (365, 90))
    assert account["gaps"] == []
    assert project.sync()["soniox/default"]["requests"] == 1


def test_a_400_for_a_recent_window_is_a_failure_not_a_limit_on_age(project, soniox):
    soniox.tamper(lambda request, reply: soniox.api.error(400, "Something new.").reply)

    assert "Something new" in project.sync(code=1)["soniox/default"]["error"]
    assert project.json("status")["accounts"][0]["unavailable"] == []


def test_an_old_window_that_is_too_large_shrinks_instead_of_being_given_up(project, soniox):
    def at_most_ten_days(request, reply):
        start, end = (request.param(name)[:10] for name in ("start_time", "end_time"))
        if (date.fromisoformat(end) - date.fromisoformat(start)).days > 10:
            return soniox.api.error(400, "The period must not exceed 10 days.").reply
        return None

    soniox.configure(start_date=midnight(150).date())
    soniox.add(ago(days=140))
    soniox.tamper(at_most_ten_days)

    project.sync()

    assert_exact(soniox)


def test_a_cursor_that_keeps_expiring_restarts_from_the_last_whole_page(project, soniox):
    for n in range(5500):
        soniox.add(midnight(2) + timedelta(seconds=n))
    expired = soniox.api.error(400, "The cursor is invalid.", "invalid_cursor").reply
    soniox.tamper(lambda request, reply: expired if request.param("cursor") else None)

    project.sync()

    assert_exact(soniox)


def test_a_key_without_the_permission_is_asked_once(project, soniox):
    soniox.api.forbidden_keys.add(soniox.api.key)

    error = project.sync(code=1)["soniox/default"]["error"]

    assert "permission_denied" in error
    assert "sources.soniox.api_key" in error
    assert len(soniox.requests()) == 1


@pytest.mark.parametrize("in_input_cost", [True, False])
@pytest.mark.quick
def test_session_time_and_agent_text_have_meters_of_their_own(project, soniox, in_input_cost):
    soniox.api.agent_text_is_in_input_cost = in_input_cost
    soniox.api.seed(2)
    soniox.api.sends_unlisted_fields = False
    soniox.add(ago(hours=1))

    assert project.json("sync")["schema_changes"] == []

    def sent(field):
        return sum(Decimal(log.get(field, 0)) for log in soniox.api.records())

    query = "SELECT meter, unit, sum(quantity), sum(cost) FROM daily_usage GROUP BY 1, 2"
    meters = {meter: tuple(rest) for meter, *rest in project.query(query)}
    agent_cost = sent("input_agent_text_cost_usd")
    assert agent_cost > 0
    assert meters["session_time"] == (
        "seconds",
        sent("duration_ms") / 1000,
        sent("duration_cost_usd"),
    )
    assert meters["input_agent_text"] == ("tokens", sent("input_agent_text_tokens"), agent_cost)
    assert meters.get("other", [0])[-1] == (0 if in_input_cost else -agent_cost)
    assert sum(cost for *_, cost in meters.values()) == sent("cost_usd")
    assert project.json("verify")["ok"]
