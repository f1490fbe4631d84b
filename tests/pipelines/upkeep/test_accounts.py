import pytest

from tests.support.cases import assert_exact
from tests.support.crashes import each_cut
from tests.support.ledger import accounts_in, assert_roll_ups_match, prepare_scenario, spend
from tests.support.months import bill
from tests.support.project import Project, ago, midnight, wait_until
from usagehouse.pipelines.simulator.common.wire import Reply


def listing(project):
    return {f"{a['provider']}/{a['account']}": a for a in project.json("accounts")["accounts"]}


def second_account(project, case, name="other"):
    case.api.add(ago(days=2), "the-other-key")
    project.set(f"sources.{case.provider}.accounts.{name}", api_key="the-other-key")


def test_the_list_joins_the_settings_and_the_warehouse(project, case):
    soniox, sybilion = case("soniox"), case("sybilion")
    assert {a["state"] for a in listing(project).values()} == {"never synced"}
    soniox.add(ago(days=1))
    sybilion.add(ago(days=1))
    project.sync()
    soniox.move_to("europe")
    case("iqra")

    assert {name: (a["state"], a["records"]) for name, a in listing(project).items()} == {
        "soniox/default": ("not configured", 1),
        "soniox/europe": ("refused", 0),
        "sybilion/default": ("active", 1),
        "iqra/default": ("never synced", 0),
    }
    assert "accounts rename soniox/default europe" in project.run("accounts").stdout


@pytest.mark.slow
def test_a_rename_moves_everything_and_the_next_sync_carries_on(project, core_cases, case):
    cases = [*core_cases, case("twilio")]
    prepare_scenario(project, cases)
    cases[0].add(ago(days=1), tags=["a"])
    cases[0].add(ago(days=1), uuid=None)
    project.sync()
    cases[3].add(ago(seconds=1))
    project.run("verify", "--repair", code=None)
    project.sync()
    before, stored = spend(project), [case.stored() for case in cases]
    (project.folder / "rates.csv").unlink()

    project.run("accounts", "rename", "soniox/default", awkward := "o'neil 100%s \\")
    project.run("accounts", "rename", f"soniox/{awkward}", "default")
    for case in cases:
        project.run("accounts", "rename", case.name, case.account * 2)
        case.move_to(case.account * 2)

    assert accounts_in(project) == {"defaultdefault", "publishedpublished"}
    assert (spend(project), [case.stored() for case in cases]) == (before, stored)
    assert project.json("status")["accounts"][0]["proof"]["proven_through"]
    for case in cases:
        case.api.forget_before(midnight(8) if case.has_history else midnight(99))
    results = project.sync()
    assert max(results[case.name]["requests"] for case in cases if not case.is_daily) <= 4
    assert spend(project) == before
    assert_roll_ups_match(project)


def test_a_wrong_rename_is_refused_and_changes_nothing(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=2))
    second_account(project, soniox)
    project.sync()

    for arguments, said in {
        ("soniox/default", "other"): "taken for two accounts",
        ("soniox/defualt", "new"): "It has: soniox/default, soniox/other",
        ("soniox/default", "iqra/new"): "stays with its provider",
        ("soniox/default", "default"): "has that name already",
        ("soniox/default", " "): "no name for an account",
        ("default", "new"): "not PROVIDER/NAME",
        ("sonix/default", "new"): "Did you mean 'soniox'",
    }.items():
        assert said in project.run("accounts", "rename", *arguments, code=2).stderr
    project.run("accounts", "--dataset", "wrong", "rename", "soniox/default", "new", code=2)

    assert accounts_in(project) == {"default", "other"}


@pytest.mark.duckdb_only
def test_the_old_name_is_refused_after_a_rename(project, case):
    case("soniox")
    project.sync()

    assert (
        "[sources.soniox.accounts.eu]"
        in project.run("accounts", "rename", "soniox/default", "eu").stderr
    )

    assert "[sources.soniox.accounts.eu]" in project.sync(code=1)["soniox/default"]["error"]


@pytest.mark.parametrize("status", [404, 410])
def test_a_retired_account_keeps_its_history_and_makes_no_request(project, case, status):
    supertone = case("supertone")
    project.write(
        "rates.csv", "provider,meter,price,unit,currency\nsupertone,generated_audio,1,minute,USD"
    )
    supertone.api.seed(20, scale=0.2)
    project.sync()
    before = spend(project)
    supertone.simulator.tamper = lambda request, reply: Reply({}, status)
    project.set("usagehouse", stale_after_hours=0, anomaly_days=0, reconcile_after_hours=0)
    for command in ("sync", "check"):
        assert "accounts retire supertone/default" in project.run(command, code=1).output
    project.run("alerts", code=3)

    project.run("accounts", "retire", "supertone/default")
    supertone.simulator.log.clear()
    for command in (["sync"], ["sync", "supertone"], ["check"], ["verify", "--repair"], ["status"]):
        assert "retired" in project.run(*command).stdout.lower()
    project.run("alerts")

    report = project.json("report")
    assert (supertone.simulator.log, spend(project)) == ([], before)
    assert report["projected_total"] == report["total"]
    project.run("accounts", "retire", "supertone/default", "--undo")
    supertone.behave()
    supertone.add(ago(minutes=1))
    project.sync()
    assert_exact(supertone)


@pytest.mark.quick
def test_remove_shows_what_will_go_asks_and_takes_nothing_else(project, case):
    soniox, sybilion = case("soniox"), case("sybilion")
    soniox.add(ago(days=3), tags=["a", "b"], cost_usd="12.5")
    soniox.add(ago(days=3), uuid=None)
    sybilion.add(ago(days=3), created_at=None)
    sybilion.add(ago(days=3))
    second_account(project, soniox)
    project.sync()
    before, remove = spend(project), ("accounts", "remove", "soniox/default")

    shown = project.run(*remove, typed="n\n", code=1).stdout
    assert "2 rows of soniox_usage_logs__tags" in shown
    assert "12.50 USD" in shown
    assert "--yes" in project.run(*remove, typed="", code=2).stderr
    assert spend(project) == before
    assert "still in the settings" in project.run(*remove, typed="y\n").stderr

    assert set(listing(project)) - {"soniox/default"} == {"soniox/other", "sybilion/default"}
    assert not listing(project)["soniox/default"]["in_warehouse"]
    assert project.query("SELECT provider FROM rejected_records") == [("sybilion",)]
    assert project.value("SELECT count(*) FROM soniox_usage_logs__tags") == 0
    assert set(project.query("SELECT provider, account FROM monthly_spend")) == {
        *(("soniox", "other"), ("sybilion", "default"))
    }
    assert "already" in project.run(*remove, "--yes").stdout
    project.run("report")


@pytest.mark.slow
@pytest.mark.duckdb_only
def test_an_accepted_gap_fails_no_sync_and_stays_visible(project, core_cases, case):
    cases = [case for case in (*core_cases, case("anthropic")) if case.has_history]
    for case in cases:
        case.api.seed(39, scale=0.1 if case.page_size == 1000 else 1)
        old = str(midnight(35).date()).encode()
        case.tamper(lambda r, reply, old=old: old in reply.encoded() and Reply({}, 500))
    names = [case.name for case in cases]
    failed = project.sync(code=1)
    assert {failed[name]["status"] for name in names} == {"failed"}
    assert "accounts accept-gap soniox/default" in project.run("status").stdout

    for name in names:
        assert project.json("accounts", "accept-gap", name)["accepted"]
    project.set("usagehouse", reconcile_after_hours=0, anomaly_days=0)
    project.sync()

    project.run("alerts")
    assert project.run("status").stdout.count("accepted gap from") == len(cases)
    assert "accepted gap" in project.run("report", "--since", midnight(39).date()).stdout
    assert project.json("accounts", "accept-gap", names[0])["accepted"] == []
    for case in cases:
        case.behave()
    project.sync("--since", midnight(40).date())
    assert_exact(*cases)
    assert "gap" not in project.run("status").stdout


def test_a_gap_before_the_first_sync_can_be_accepted(project, case):
    soniox = case("soniox")
    project.sync()
    soniox.configure(start_date=midnight(60).date())
    too_old = str(midnight(41).date())
    soniox.tamper(lambda r, reply: r.param("start_time") < too_old and Reply({}, 400))
    project.sync(code=1)

    [gap] = project.json("accounts", "accept-gap", "soniox/default")["accepted"]

    assert (gap["start"][:10], gap["end"][:10]) == tuple(str(midnight(n).date()) for n in (60, 41))
    project.sync()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["rename", "remove"])
def test_a_change_that_is_cut_at_any_commit_is_never_taken_for_true_and_can_be_repeated(
    project, case, command
):
    iqra, soniox = case("iqra-cursor"), case("soniox")
    iqra.api.seed(3, scale=0.2)
    soniox.add(ago(days=1))
    project.sync()
    total, whole = project.json("report", "--since", midnight(9).date())["total"], spend(project)
    left = project.value("SELECT sum(reporting_cost) FROM daily_usage WHERE provider = 'soniox'")
    old = iqra.name
    iqra.move_to("new") if command == "rename" else iqra.unconfigure()

    change = ("accounts", command, old, "new" if command == "rename" else "--yes")
    for _ in each_cut(project, *change, stride=1 if type(project) is Project else 3):
        project.sync(code=None)
        report = project.json("report", "--since", midnight(9).date(), code=None)
        assert report["ledger_behind"] or report["total"] in (
            total,
            left if command == "remove" else total,
        )

    assert "published" not in accounts_in(project)
    assert spend(project) == [row for row in whole if command == "rename" or row[0] == "soniox"]
    project.sync()
    assert_exact(soniox, *([iqra] if command == "rename" else []))
    project.run("report")


@pytest.mark.slow
def test_each_change_takes_the_lock(project, case):
    soniox = case("soniox")
    project.sync()
    project.set("usagehouse", busy_wait_seconds=0.2)
    soniox.simulator.log.clear()
    soniox.tamper(lambda request, reply: Reply(delay=60))

    with project.spawn("sync") as process:
        wait_until(soniox.requests)
        for command, *rest in (["rename", "eu"], ["retire"], ["remove", "--yes"], ["accept-gap"]):
            project.run("accounts", command, "soniox/default", *rest, code=75)
        process.kill()


@pytest.mark.duckdb_only
def test_a_rename_to_other_letter_case_names_only_the_rules_that_it_undoes(project):
    project.write("customers.csv", "account,customer\nProd,Acme")
    project.write("rates.csv", "provider,account,meter,price,unit,currency\nllm,Prod,n,2,units,USD")
    bill(project, "day,account,n\n2026-03-05,Prod,3", "--map", "quantity=n", kept=["n"])

    said = project.run("accounts", "rename", "llm/Prod", "prod").stderr

    assert project.query("SELECT customer, cost FROM daily_usage") == [(None, 6)]
    assert "what customers.csv says of its old name" in said
    assert "rates.csv" not in said
