import shlex
from datetime import timedelta

import pytest

from tests.support.cases import assert_exact
from tests.support.ledger import accounts_in, assert_roll_ups_match, spend
from tests.support.project import ago, midnight


def run_advice(project, message):
    """The command that a message names, as a user would paste it."""
    project.run(*shlex.split(message.split("`")[1])[1:])


@pytest.mark.parametrize(
    "rotated",
    [pytest.param(False, marks=pytest.mark.duckdb_only), True],
    ids=["same key", "rotated key"],
)
@pytest.mark.slow
def test_history_never_counts_twice_under_two_names(project, cases, rotated):
    staying = cases[5]
    moved = [case for case in cases if case is not staying]
    for case in cases:
        case.api.seed(39, scale=0.1)
    project.sync()
    before = spend(project)
    for case in moved:
        case.move_to("europe", rotated=rotated)

    results = project.sync(code=1)

    assert spend(project) == before
    assert results[staying.name]["status"] == "ok"
    for case in moved:
        assert not case.stored()
        assert (results[case.name]["requests"] > 0) == rotated
        assert f"accounts rename {case.provider}/default europe`" in results[case.name]["error"]
        run_advice(project, results[case.name]["error"])
    results = project.sync()
    assert spend(project) == before
    assert_exact(*cases)
    assert max(results[case.name]["requests"] for case in moved if not case.is_daily) <= 4


@pytest.mark.quick
def test_what_a_new_name_loaded_before_it_reached_the_shared_days_is_taken_back(project, case):
    soniox = case("soniox", start_date=midnight(5).date())
    soniox.api.seed(39, scale=0.1)
    project.sync()
    before = spend(project)
    soniox.move_to("europe", rotated=True)

    def slow_last_window(request, reply):
        reply.delay = 3 * (request.param("start_time") > str(midnight(20).date()))

    soniox.tamper(slow_last_window)
    result = project.sync(code=1)[soniox.name]

    assert (result["rows_added"], spend(project)) == (0, before)
    assert (soniox.table, "europe") not in project.cursors()


@pytest.mark.parametrize("rotated", [False, True], ids=["same key", "second key"])
@pytest.mark.slow
@pytest.mark.duckdb_only
def test_of_two_new_names_for_one_account_only_the_first_loads(project, cases, rotated):
    cases = [case for case in cases if case.account == "default"]
    for case in cases:
        case.api.seed(9, scale=0.2)
        settings = case.simulator.settings(case.provider)
        settings |= {"api_key": case.second_key()} if rotated else {}
        project.set(f"sources.{case.provider}.accounts.twin", **settings)

    for _ in range(2):
        results = project.sync(*(case.provider for case in cases), code=1)
        assert {n for n, r in results.items() if r["error"]} == {
            f"{c.provider}/twin" for c in cases
        }

    assert_exact(*cases)
    for case in cases:
        assert project.value(f"SELECT count(*) FROM {case.table} WHERE account = 'twin'") == 0
    assert ("count twice" in project.run("check", code=None).stdout) != rotated


def test_real_accounts_whose_ids_and_hours_coincide_both_load(project, case):
    sybilion, supertone, phonexia = cases = [case(n) for n in ("sybilion", "supertone", "phonexia")]
    for key, cents in ((None, 3), ("other", 5)):
        for n in range(1, 30):
            same = {"endpoint": "alerts", "async_job_id": None, "id": n}
            sybilion.api.add(midnight(n), key, **same, eur_cents_charged=3 if n == 9 else cents)
            supertone.api.add(midnight(n), key, voice_id="a", model="b", minutes_used=cents)
        phonexia.api.add(ago(days=1), key, labels={"technology": "idle"}, consumption=0)
        phonexia.api.add(ago(days=1), key, labels={"technology": "used"}, consumption=cents)
    for each in cases:
        other = {"api_key": "other", "base_url": each.simulator.url}
        project.set(f"sources.{each.provider}.accounts.other", **other)

    project.sync()
    project.sync("--since", midnight(35).date())

    assert_exact(*cases)
    for each in cases:
        each.account = "other"
        assert each.stored() == each.expected(each.api.account("other").entries)


@pytest.mark.duckdb_only
def test_a_new_key_under_the_old_name_waits_for_the_rename_too(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=3))
    project.sync()
    project.set("sources.soniox.accounts.europe", api_key=soniox.api.key)
    soniox.configure(api_key="another-project")
    soniox.api.add(ago(minutes=1), "another-project")

    results = project.sync(code=1)
    assert [result["requests"] for result in results.values()] == [0, 0]
    run_advice(project, results["soniox/default"]["error"])
    project.sync()

    assert soniox.stored() == soniox.expected(soniox.api.account("another-project").entries)
    soniox.account = "europe"
    assert_exact(soniox)


@pytest.mark.duckdb_only
def test_a_key_may_be_rotated_and_a_name_without_shared_history_loads(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=9))
    soniox.simulator.clock_offset = -timedelta(days=5)
    project.sync()
    soniox.configure(api_key=soniox.second_key())
    project.sync()

    soniox.simulator.clock_offset = timedelta()
    soniox.api.forget_before(ago(days=6))
    soniox.add(ago(days=1))
    soniox.move_to("europe")
    project.sync()

    assert accounts_in(project) == {"default", "europe"}
    assert project.value("SELECT count(*) FROM soniox_usage_logs") == 2
    assert_roll_ups_match(project)


def test_a_key_pasted_into_the_wrong_account_leads_to_no_loss(project, case):
    sybilion = case("sybilion")
    for key, cents in ((None, 100), ("the-us-key", 500)):
        sybilion.api.add(ago(days=1), key, id=1, eur_cents_charged=cents)
    project.set("sources.sybilion.accounts.us", api_key="the-us-key")
    project.sync()

    project.set("sources.sybilion.accounts.us", api_key=sybilion.api.key)
    assert "check that first" in project.sync(code=1)["sybilion/us"]["error"]
    project.run("accounts", "rename", "sybilion/default", "us", code=2)

    assert project.value("SELECT sum(cost) FROM daily_usage") == 6
    project.run("accounts", "rename", "sybilion/default", "us", "--merge")
    assert project.query("SELECT account, cost FROM daily_usage") == [("us", 5)]


def test_another_organizations_key_overwrites_nothing_unless_told_to(project, case):
    openai = case("openai")
    openai.charge(ago(days=5), "30")
    project.sync()
    openai.configure(api_key=openai.second_key())
    project.sync()
    openai.api.add(ago(days=5), "a-strangers-key", cost=5)
    openai.configure(api_key="a-strangers-key")

    for _ in range(2):
        assert "key has changed" in project.sync(code=1)[openai.name]["error"]
    assert openai.ledger() == openai.billed()

    project.sync("--since", midnight(9).date())
    project.sync()
    assert list(openai.ledger().values()) == [5]


@pytest.mark.duckdb_only
def test_a_retired_accounts_key_is_known_and_a_refused_name_is_never_stale(project, case):
    soniox = case("soniox")
    project.sync()
    project.run("accounts", "retire", soniox.name)
    soniox.move_to("europe")

    assert project.sync(code=1)[soniox.name]["requests"] == 0
    project.run("alerts")
