"""What every provider of daily totals must do."""

from datetime import timedelta

import pytest

from tests.support.cases import assert_exact
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply


def assert_billed(*cases):
    for case in cases:
        assert case.ledger() == case.billed(), case.name


@pytest.mark.quick
def test_a_restated_day_is_replaced_whole_and_one_that_empties_goes(project, daily_cases):
    for case in daily_cases:
        case.api.seed(3, scale=0.3)
        case.alone = case.add(midnight(6))
        case.changed, case.withdrawn = case.add(midnight(5)), case.add(midnight(2))
    project.sync()

    for case in daily_cases:
        case.api.withdraw(case.alone)
        case.api.withdraw(case.withdrawn)
        case.changed[case.cost] *= 3
    project.sync()

    assert_exact(*daily_cases)
    assert_billed(*daily_cases)
    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
def test_an_old_day_that_empties_goes_if_an_earlier_one_is_still_there(project, daily_cases):
    for case in daily_cases:
        case.add(midnight(38))
        case.withdrawn = case.add(midnight(20))
    project.sync()

    for case in daily_cases:
        case.api.withdraw(case.withdrawn)
    project.sync("--since", midnight(20).date(), "--until", midnight(19).date())

    assert_billed(*daily_cases)


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_days_that_are_forgotten_in_part_or_sent_as_zeros_erase_nothing(project, daily_cases):
    for case in daily_cases:
        case.api.sends_idle_days = True
        case.api.seed(25, scale=0.15)
    project.sync()
    before = project.query("FROM daily_usage ORDER BY ALL")

    for case in daily_cases:
        case.api.forget_before(midnight(9) + timedelta(hours=14))
    project.sync()

    assert project.query("FROM daily_usage ORDER BY ALL") == before


@pytest.mark.duckdb_only
@pytest.mark.parametrize("since", [None, 12], ids=["the lookback", "a backfill"])
def test_a_read_that_begins_with_a_half_forgotten_day_does_not_shrink_it(
    project, daily_cases, since
):
    project.set("usagehouse", reconcile_after_hours="off")
    for case in daily_cases:
        case.configure(lookback_minutes=(0 if since else 9) * 24 * 60)
        case.simulator.clock_offset = -timedelta(days=3)
        for hours in (-5, 2, 20):
            case.charge(midnight(12) + timedelta(hours=hours), "1")
    project.sync()
    billed = [case.billed() for case in daily_cases]

    for case in daily_cases:
        case.simulator.clock_offset = timedelta()
        case.api.forget_before(midnight(12) + timedelta(hours=14))
    project.sync(*(("--since", midnight(since).date()) if since else ()))

    assert [case.ledger() for case in daily_cases] == billed


@pytest.mark.duckdb_only
def test_the_first_day_of_a_long_lookback_is_restated_and_is_asked_about_once(project, case):
    project.set("usagehouse", reconcile_after_hours="off")
    openai = case("openai", lookback_minutes=9 * 24 * 60)
    openai.simulator.clock_offset = -timedelta(days=3)
    for days in (14, 12, 9):
        openai.charge(midnight(days), "1")
    project.sync()

    openai.simulator.clock_offset = timedelta()
    requests = []
    for first_day in (12, 9):
        openai.charge(midnight(first_day), "2")
        openai.simulator.log.clear()
        project.sync()
        assert_billed(openai)
        requests.append(len(openai.requests()))
    assert requests == [2, 1]


@pytest.mark.duckdb_only
def test_a_window_whose_last_request_fails_replaces_nothing(project, daily_cases):
    openai, anthropic, deepgram, elevenlabs, twilio = daily_cases
    for case in daily_cases:
        case.api.largest_page = 4
        case.api.seed(6, scale=0.3)
        case.configure(start_date=midnight(6).date(), max_attempts=1)
    project.sync()
    before = project.query("FROM daily_usage ORDER BY ALL")
    for case in daily_cases:
        for record in case.api.records():
            record[case.cost] = record[case.cost] and record[case.cost] * 2
    broken = Reply({}, 503)
    anthropic.tamper(lambda r, reply: broken, "*/analytics/usage")
    deepgram.tamper(lambda r, reply: not r.param("grouping") and broken)
    elevenlabs.tamper(lambda r, reply: "group_by" in r.json() and broken)
    twilio.tamper(lambda r, reply: r.param("IncludeSubaccounts") == "true" and broken)
    more = {"has_more": True, "next_page": "more"}
    openai.tamper(lambda r, reply: broken if r.param("page") else reply.body.update(more))

    results = project.sync(code=1)

    assert {result["status"] for result in results.values()} == {"failed"}
    assert project.query("FROM daily_usage ORDER BY ALL") == before


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Pacific/Kiritimati"])
def test_a_day_keeps_its_date_in_every_time_zone(project, daily_cases, zone):
    project.set("usagehouse", timezone=zone, reporting_currency="EUR")
    first = midnight(0).replace(day=1)
    for case in daily_cases:
        case.configure(lookback_minutes=0)
        case.charge(first, "7")
        case.charge(first - timedelta(seconds=1), "5")
    project.sync()
    for case in daily_cases:
        case.charge(first, "1")
    project.sync("--since", first.date(), "--until", (first + timedelta(days=1)).date())

    assert_billed(*daily_cases)
    months = project.query(
        "SELECT sum(cost) FROM monthly_spend GROUP BY usage_month ORDER BY usage_month"
    )
    assert months == [(25,), (40,)]
    assert not project.query("FROM daily_usage WHERE cost <> 0 AND reporting_cost IS NULL")


def test_names_are_shown_for_all_history_and_are_no_reason_to_fail(project, daily_cases):
    openai, anthropic, deepgram, _, twilio = daily_cases
    openai.api.may_list_projects = anthropic.api.may_list_workspaces = False
    for case in daily_cases:
        case.configure(lookback_minutes=0)
        case.subject = case.add(ago(days=20))
    assert "ids are shown" in project.run("sync").stderr
    assert "ids are shown" not in project.run("sync").stderr

    openai.api.may_list_projects = anthropic.api.may_list_workspaces = True
    twilio.api.names[twilio.subject["account_sid"]] = "Renamed"
    project.sync()

    shown = project.json("report", "--since", midnight(30).date())["top_subjects"]
    names = {share["provider"]: share["name"] for share in shown}
    assert names["openai"] == openai.api.projects[openai.subject["project_id"]]
    assert names["anthropic"] == anthropic.api.workspaces[anthropic.subject["workspace_id"]]
    assert names["deepgram"].startswith(deepgram.api.projects[deepgram.subject["project_id"]])
    assert names["twilio"] == "Renamed"


@pytest.mark.duckdb_only
def test_nothing_private_is_kept_or_shown(project, daily_cases):
    openai, anthropic, _, elevenlabs, twilio = daily_cases
    project.monkeypatch.setenv("USAGEHOUSE_DEBUG", "1")
    openai.api.sends_user_email = "always"
    twilio.api.names = dict.fromkeys(twilio.api.names, "ada@example.com's Account")
    for case in daily_cases:
        case.api.seed(2, scale=0.3)

    def unusable_cost(request, reply):
        for bucket in (bucket for bucket in reply.body["data"] if bucket["results"]):
            bucket["results"][0]["amount"] = {"value": "n/a"}

    def with_actor(request, reply):
        for row in reply.body["data"]:
            row["group"]["actor"] = {"name": "Ada Moreno", "email_address": "ada@example.com"}

    def with_labels(request, reply):
        reply.body["columns"] += ["user_label", "api_key_name", "voice_name"]
        for row in reply.body["rows"]:
            row += ["Ada Moreno"] * 3

    openai.tamper(unusable_cost)
    anthropic.tamper(with_actor)
    elevenlabs.tamper(with_labels)

    printed = project.run("sync").output + project.run("verify", code=None).output

    assert project.value("SELECT count(*) FROM rejected_records")
    stored = str([project.query(f"FROM {table}") for (table,) in project.query("SHOW TABLES")])
    tokens = map(twilio.api.auth_token, twilio.api.names)
    for private in ("example.com", "Ada Moreno", *tokens, *(case.api.key for case in daily_cases)):
        assert private not in printed + stored


@pytest.mark.duckdb_only
def test_the_usual_wrong_keys_are_named_with_where_to_get_the_right_one(project, daily_cases):
    openai, anthropic, deepgram, elevenlabs, twilio = daily_cases
    openai.configure(api_key="sk-proj-0123456789")
    anthropic.configure(api_key="sk-ant-api03-0123456789")
    deepgram.api.missing_scope_status = 401
    for case in (deepgram, elevenlabs, twilio):
        case.api.forbidden_keys.add(case.api.key)
    advice = (
        "admin-keys",
        "sk-ant-admin",
        "usage:read",
        "workspace_analytics_full_read",
        "Restricted",
    )

    checks = {check["name"]: check["detail"] for check in project.json("check", code=1)["checks"]}
    results = project.sync(code=1)

    for case, said in zip(daily_cases, advice, strict=True):
        assert said in checks[case.name]
        assert said in results[case.name]["error"]
    openai.configure(api_key="sk-admin-abcdefghijkl-wxyz")
    assert "wxyz" not in project.run("sync", "openai", code=1).output
