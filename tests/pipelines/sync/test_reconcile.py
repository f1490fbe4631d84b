import re
import signal
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight, wait_until
from usagehouse.pipelines.simulator.common.wire import Reply

SUMMARY = "/v1/usage/summary"


def day(days_ago):
    return midnight(days_ago).date()


def reconciling_sync(project, code=0):
    project.set("usagehouse", reconcile_after_hours=0)
    return project.sync(code=code)


def results(project, case):
    query = "SELECT utc_day, status FROM reconciliations WHERE provider = ? AND account = ?"
    return dict(project.query(query, case.provider, case.account))


def proof(project, case, command="status"):
    printed = project.json(command)
    proofs = printed["proofs"] if command == "report" else [a["proof"] for a in printed["accounts"]]
    return next(p for p in proofs if (p["provider"], p["account"]) == (case.provider, case.account))


def requests_of(action, *cases):
    for case in cases:
        case.simulator.log.clear()
    action()
    return {case.name: len(case.simulator.log) for case in cases}


@pytest.mark.quick
def test_one_plain_sync_loads_rows_of_any_lateness(project, case):
    soniox, sybilion, iqra = cases = [case(name) for name in ("soniox", "sybilion", "iqra")]
    for each in cases:
        each.api.seed(39, scale=1 if each is sybilion else 0.1)
    project.sync()

    soniox.tamper(lambda r, reply: Reply({}, 404), SUMMARY)
    soniox.add(ago(hours=3))
    sybilion.add(ago(days=2), id=sybilion.api.records()[300]["id"] + 1)  # pages below its day
    iqra.add(ago(days=9))
    synced = reconciling_sync(project)

    assert_exact(*cases)
    assert [account["rows_added"] for account in synced.values()] == [1, 1, 1]
    assert_roll_ups_match(project)
    assert set(results(project, soniox).values()) == {"not checkable"}
    assert project.value("SELECT count(*) FROM sync_runs") == 6


def test_each_day_gets_a_result_and_status_and_the_report_show_the_proof(project, cases):
    phonexia, with_days = cases[3], [case for case in cases if case.has_history]
    for case in cases:
        case.api.seed(39, scale=0.1)
    project.sync()
    assert proof(project, cases[0])["proven_through"] is None
    for case in with_days:
        case.add(ago(days=20), **({"id": 7} if case.provider == "sybilion" else {}))

    reconciling_sync(project)

    assert_exact(*cases)
    expected = {day(n): "tied" for n in range(1, 36)}
    expected |= {day(20): "repaired", day(0): "not checkable"}
    for case in with_days:
        is_in_lookback = case.provider in ("openai", "anthropic", "twilio")
        own = expected | ({day(20): "tied"} if is_in_lookback else {})
        assert results(project, case) == own, case.name
    assert set(results(project, phonexia).values()) == {"not checkable"}
    for command in ("status", "report"):
        found = proof(project, cases[0], command)
        assert (found["proven_from"], found["proven_through"]) == (str(day(35)), str(day(1)))
    assert re.search(rf"soniox/default .* {day(1)} ", project.run("status").stdout)
    assert re.search(rf"soniox/default +{day(1)} +{day(35)}", project.run("report", "--all").stdout)


@pytest.mark.slow
@pytest.mark.duckdb_only
def test_requests_are_few_and_none_unless_it_is_due(project, cases):
    soniox, supertone, sybilion, phonexia, paged, cursor, *daily = cases
    for case in cases:
        case.api.seed(39, scale=0.1)
    project.set("usagehouse", reconcile_after_hours=0)
    assert [account["provider"] for account in project.json("sync")["reconciled"]] == ["phonexia"]
    assert soniox.requests(SUMMARY) == []
    project.set("usagehouse", reconcile_after_hours="off")

    quiet = requests_of(project.sync, *cases)
    project.set("usagehouse", reconcile_after_hours="")
    assert requests_of(project.sync, *cases) == quiet
    tied = requests_of(lambda: reconciling_sync(project), *cases)

    extra = {soniox: 1, supertone: 2, sybilion: 1, phonexia: 0, paged: 2, cursor: 2}
    extra |= dict(zip(daily, (2, 2, 5, 2, 2), strict=True))
    assert {case: tied[case.name] - quiet[case.name] for case in extra} == extra
    runs = "SELECT requests FROM sync_runs WHERE provider = 'soniox' ORDER BY started_at DESC"
    assert project.query(runs)[0] == (tied[soniox.name],)

    paged.add(ago(days=20))
    repaired = requests_of(project.sync, paged)[paged.name]
    assert repaired <= tied[paged.name] + 5 + 3  # five halvings, two feeds, and a recheck


@pytest.mark.duckdb_only
def test_it_is_due_after_a_day_and_looks_as_far_back_as_it_is_told(project, case):
    soniox = case("soniox")
    project.set("usagehouse", reconcile_days=10)
    project.sync()
    soniox.add(ago(days=12))
    soniox.add(ago(days=8))

    for hours, loaded in ((23, 0), (1, 1)):
        earlier = f"reconciled_at - INTERVAL {hours} HOUR"
        project.execute(f"UPDATE account_states SET reconciled_at = {earlier}")
        project.sync()
        assert soniox.stored().total() == loaded
    project.sync()

    assert len(soniox.requests(SUMMARY)) == 2  # before and after the repair


def test_a_difference_that_stays_raises_an_alert_and_fails_no_sync(project, case):
    soniox = case("soniox")
    soniox.api.seed(9, scale=0.1)
    withdrawn = soniox.add(ago(days=4))
    project.sync()
    soniox.api.withdraw(withdrawn)
    project.set("usagehouse", reconcile_after_hours=0, anomaly_days=0)

    assert f"still differs from its provider on {day(4)}" in project.run("sync").stderr
    soniox.tamper(lambda r, reply: Reply({}, 503), SUMMARY)
    project.sync()

    [alert] = project.json("alerts", code=3)["alerts"]
    assert (alert["kind"], alert["scope"]) == ("difference", "soniox/default")
    found = proof(project, soniox)
    assert (found["proven_through"], found["differing_days"]) == (str(day(5)), [str(day(4))])
    detail = project.value("SELECT detail FROM reconciliations WHERE status = 'differing'")
    listed = len(soniox.api.account().between(midnight(4), midnight(3)))
    assert f"requests: provider {listed}, warehouse {listed + 1}" in detail
    assert "differs from its provider" in project.run("report", "--since", day(9)).stdout

    soniox.behave()
    project.run("accounts", "accept-gap", "soniox/default")
    project.sync()
    project.run("alerts")
    found = proof(project, soniox)
    assert (found["proven_through"], found["unchecked_days"]) == (str(day(1)), 1)


@pytest.mark.duckdb_only
def test_a_repair_that_fails_is_a_difference_and_leaves_a_backfill_alone(project, case):
    soniox = case("soniox")
    project.sync()
    poison = soniox.add(ago(days=6))
    soniox.tamper(lambda r, reply: poison in reply.body["usage_logs"] and Reply({}, 500))
    project.sync("--since", day(8), code=1)

    assert reconciling_sync(project)["soniox/default"]["status"] == "ok"

    assert results(project, soniox)[day(6)] == "differing"
    [status] = project.json("status")["accounts"]
    assert status["unfinished_backfill"].startswith(f"since {day(8)}")


@pytest.mark.duckdb_only
def test_usage_that_arrives_during_a_sync_is_no_difference(project, case):
    soniox = case("soniox")
    project.sync()

    def busy(request, reply):
        soniox.add(ago(seconds=0))
        return reply

    soniox.simulator.tamper = busy
    reconciling_sync(project)

    assert "differing" not in results(project, soniox).values()


def test_sums_too_large_for_the_engine_fail_no_sync(project, case):
    soniox = case("soniox")
    for _ in range(3):
        soniox.add(ago(days=5), cost_usd=str(Decimal("9e19")))
    project.sync()

    assert reconciling_sync(project)["soniox/default"]["status"] == "ok"


@pytest.mark.duckdb_only
def test_verify_looks_at_every_day_where_a_sync_trusts_a_range_that_ties(project, case):
    iqra = case("iqra-cursor")
    moved = iqra.add(ago(days=20))
    project.sync()
    iqra.api.withdraw(moved)
    iqra.add(ago(days=18))

    [verdict] = project.json("verify", "--repair", code=1)["accounts"]

    assert verdict["days_repaired"] == 1
    assert [results(project, iqra)[day(n)] for n in (20, 19, 18)] == [
        *("differing", "tied", "repaired")
    ]


def test_the_proof_goes_with_a_dropped_table(project, case):
    soniox = case("soniox")
    project.sync()
    project.run("verify", "--repair")
    assert proof(project, soniox)["proven_through"]

    project.drop(soniox.table)
    project.sync()

    assert proof(project, soniox)["proven_through"] is None


@pytest.mark.parametrize(("name", "value"), [("after_hours", -1), ("days", 0), ("days", "many")])
@pytest.mark.duckdb_only
def test_a_wrong_setting_is_named(project, case, name, value):
    case("soniox")
    project.set("usagehouse", **{f"reconcile_{name}": value})

    assert f"usagehouse.reconcile_{name} is" in project.run("sync", code=2).stderr


@pytest.mark.slow
@pytest.mark.duckdb_only
def test_a_signal_does_not_wait_for_totals_that_never_come(project, case):
    soniox = case("soniox")
    soniox.simulator.clock_offset = -timedelta(hours=1)
    project.sync()
    soniox.tamper(lambda r, reply: Reply(delay=60), SUMMARY)
    project.set("usagehouse", reconcile_after_hours=0)

    with project.spawn("sync") as process:
        wait_until(lambda: soniox.requests(SUMMARY))
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=30)

    assert process.returncode == 128 + signal.SIGTERM
