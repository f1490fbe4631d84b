from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply


def verdicts(project, *arguments, code=0):
    accounts = project.json("verify", *arguments, code=code)["accounts"]
    return {f"{a['provider']}/{a['account']}": a for a in accounts}


def days(verdict):
    return sorted({difference["day"] for difference in verdict["differences"]})


def test_rows_later_than_any_lookback_are_found_and_repaired(project, cases):
    for case in cases:
        case.api.seed(20, scale=0.2)
    project.sync()
    assert {v["status"] for v in verdicts(project).values()} == {"match"}

    late = [case for case in cases if case.has_history]
    for case in late:
        case.add(ago(days=15))
        case.add(ago(days=4))
    found = verdicts(project, code=1)
    for case in late:
        assert days(found[case.name]) == [str(ago(days=15).date()), str(ago(days=4).date())]
    assert str(ago(days=15).date()) in project.run("verify", code=1).stdout
    assert days(verdicts(project, "--since", midnight(6).date(), code=1)["iqra/default"]) == [
        str(ago(days=4).date())
    ]

    repaired = verdicts(project, "--repair")
    assert {repaired[case.name]["days_repaired"] for case in late} == {2}
    assert_exact(*cases)


@pytest.mark.duckdb_only
def test_an_altered_or_doubled_row_is_found(project, cases):
    for case in cases:
        case.api.seed(6, scale=0.3)
    project.sync()
    old = f"TIMESTAMPTZ '{midnight(2)}'"
    project.execute(f"""
        UPDATE soniox_usage_logs SET cost_usd = cost_usd + 0.0000000001 WHERE end_time < {old};
        INSERT INTO supertone_usage
            SELECT * FROM supertone_usage WHERE starting_at < {old} LIMIT 1;
        UPDATE sybilion_usage_events SET eur_cents_charged = 0 WHERE created_at < {old};
        UPDATE phonexia_consumptions SET consumption = consumption * 2;
        DELETE FROM iqra_usage_history WHERE timestamp < {old};
        UPDATE openai_costs SET amount__value = amount__value + 0.00001 WHERE position = 0;
        UPDATE anthropic_costs SET amount = amount * 100;
        DELETE FROM deepgram_billing_totals WHERE starting_at < {old};
        INSERT INTO elevenlabs_usage SELECT * FROM elevenlabs_usage WHERE starting_at < {old};
        UPDATE twilio_totals SET price = price * 2;
    """)

    assert {v["status"] for v in verdicts(project, code=1).values()} == {"differs"}
    verdicts(project, "--repair")
    assert_exact(*cases)


@pytest.mark.quick
def test_it_never_passes_by_default(project, cases, case):
    for account in cases:
        account.api.seed(3, scale=0.3)
    project.sync("soniox", "supertone", "iqra", "phonexia")
    soniox, supertone, _, phonexia, paged, cursor, *_ = cases
    soniox.tamper(lambda r, reply: Reply({}, 404), "/v1/usage/summary")
    supertone.tamper(lambda r, reply: Reply({"unexpected": []}), "/v1/voice-usage")
    phonexia.tamper(lambda r, reply: Reply({}, 500))
    paged.tamper(lambda r, reply: paged.api.error(403, "No.").reply, "/api/v1/user/usage/count")
    cursor.tamper(lambda r, reply: Reply({"success": True, "data": {}}), "/api/v1/user/usage/count")

    found = verdicts(project, code=1)

    assert {name: v["status"] for name, v in found.items()} == dict.fromkeys(
        found, "could not check"
    )
    assert all(verdict["notes"] for verdict in found.values())


def test_what_cannot_be_compared_is_said_and_is_no_difference(project, case):
    soniox = case("soniox", start_date=midnight(130).date())
    soniox.api.daily_duration_cost, soniox.api.sends_unlisted_fields = Decimal("0.25"), False
    soniox.add(ago(days=120))
    soniox.add(ago(days=3))
    soniox.simulator.clock_offset = midnight(1) + timedelta(hours=9) - ago()
    project.sync()

    soniox.api.forget_before(ago(days=100))
    soniox.add(midnight(1) + timedelta(hours=15))
    [verdict] = verdicts(project).values()

    assert (verdict["status"], verdict["days_compared"]) == ("match", 1)
    notes = " ".join(verdict["notes"])
    assert f"Could not check {ago(days=120).date()}: the provider has forgotten" in notes
    assert f"Could not check {midnight(1).date()}: only part of the day" in notes
    assert "duration_cost_usd" in notes


def test_a_duration_cost_is_no_excuse_once_the_logs_have_that_field(project, case):
    soniox = case("soniox")
    soniox.api.daily_duration_cost = Decimal("0.25")
    soniox.add(ago(days=3))
    project.sync()

    [difference] = verdicts(project, code=1)["soniox/default"]["differences"]

    assert difference["measure"] == "cost_usd"
    assert difference["provider"] - difference["warehouse"] == Decimal("0.25")


def test_status_and_the_run_log(project, case):
    sybilion = case("sybilion")
    sybilion.add(ago(days=2))
    sybilion.simulator.clock_offset = -timedelta(hours=5)
    project.sync()
    sybilion.configure(api_key="revoked-key")
    project.sync(code=1)
    case("soniox")

    never, status = project.json("status")["accounts"]
    assert never["last_status"] == "never synced"
    assert status["covered_from"] == midnight(40).strftime("%Y-%m-%dT%H:%M:%SZ")
    assert status["seconds_behind"] // 3600 == 5
    shown = project.run("status").stdout
    assert all(text in shown for text in ("failed", "5 h", "482.15 EUR", "HTTP 401"))
    runs = project.query("SELECT status, rows_added, requests FROM sync_runs ORDER BY started_at")
    assert runs == [("ok", 1, 2), ("failed", 0, 1)]
