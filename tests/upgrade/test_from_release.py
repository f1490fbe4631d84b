"""What a release stored opens whole today, and what it printed is still printed."""

from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.crashes import each_cut
from tests.support.ledger import assert_roll_ups_match, prepare_scenario, spend
from tests.support.project import Project, ago

RELEASES = {"format 1": "0f8b700"}

MODELS = ("usage_records", "daily_usage", "monthly_spend")
COMMANDS = [
    ("check",),
    ("status",),
    ("verify",),
    ("report",),
    ("alerts",),
    ("export", "--format", "parquet", "--out", "exports"),
    ("export", "--format", "focus", "--out", "focus.csv"),
]


@pytest.fixture(params=RELEASES.values(), ids=RELEASES)
def release(request, installed):
    return installed(request.param)


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if isinstance(value, dict):
        return {found for k, v in value.items() for found in (path, *key_paths(v, f"{path}.{k}"))}
    return {path}


def columns(project):
    tables = [name for (name,) in project.query("SHOW TABLES") if not name.startswith("_dlt")]
    return {table: [row[:2] for row in project.query(f"DESCRIBE {table}")] for table in tables}


def ledger(project, columns):
    names = {model: ", ".join(name for name, _ in columns[model]) for model in MODELS}
    return {m: Counter(project.query(f"SELECT {names[m]} FROM {m}")) for m in MODELS}


def test_the_ledger_the_cursors_the_columns_and_the_json_keys_carry_over(
    release, project, core_cases
):
    soniox, _, _, phonexia, paged, *_ = core_cases
    soniox.api.sends_unlisted_fields = False  # the next test has those
    project.set("usagehouse", timezone="Asia/Tokyo", reporting_currency="EUR")
    project.set("usagehouse.budgets", total=1)
    prepare_scenario(project, core_cases)
    soniox.add(ago(days=1), tags=["a"], retries=1)
    phonexia.simulator.clock_offset = -timedelta(days=20)
    release("sync")
    phonexia.simulator.clock_offset = timedelta()
    printed = {command: release(*command) for command in [("sync",), *COMMANDS]}
    before = ledger(project, columns_before := columns(project))
    for case in core_cases:
        case.simulator.log.clear()

    assert project.json("report")["total"] == printed["report",]["total"]  # before any sync
    for export in COMMANDS[-2:]:
        assert project.json(*export) == printed[export]
    synced = project.json("sync")

    assert ledger(project, columns_before) == before
    assert all(before.values())
    for account in synced["accounts"]:
        assert datetime.fromisoformat(account["range_start"]) > ago(hours=26)
    assert max(len(case.requests()) for case in core_cases) <= 2
    columns_now = columns(project)
    for table, old in columns_before.items():
        assert columns_now[table][: len(old)] == old
    for command, old in printed.items():
        assert key_paths(old) <= key_paths(project.json(*command, code=None)), command

    for case in (soniox, paged):
        case.add(ago(seconds=1))
    project.sync()
    assert_exact(*core_cases)
    assert_roll_ups_match(project)


@pytest.mark.parametrize("duration", [4000, "4000"], ids=["number", "text"])
def test_fields_that_were_stored_as_new_columns_get_their_meters(release, project, case, duration):
    soniox = case("soniox")
    costs = {f"{line}_cost_usd": "0" for line in soniox.lines}
    costs |= {"cost_usd": "0.0000000303", "input_agent_text_cost_usd": "0.0000000003"}
    fields = costs | {"duration_cost_usd": "0.00000003", "input_agent_text_tokens": 5}
    soniox.add(ago(days=9), **fields, duration_ms=duration)
    assert "soniox_usage_logs.duration_ms" in release("sync")["schema_changes"]
    soniox.add(ago(seconds=1), **fields, duration_ms=500)

    assert project.json("sync")["schema_changes"] == []

    assert project.query(
        "SELECT meter, sum(quantity), sum(cost) FROM daily_usage "
        "WHERE cost <> 0 GROUP BY 1 ORDER BY 1"
    ) == [
        ("input_agent_text", 10, Decimal("0.0000000006")),
        ("session_time", Decimal("4.5"), Decimal("0.00000006")),
    ]
    assert_roll_ups_match(project)


def load_with_release(release, project, core_cases):
    core_cases[0].api.sends_unlisted_fields = False  # which today's ledger has other meters for
    for case in core_cases:
        case.api.seed(9, scale=0.2)
    release("sync")
    core_cases[3].add(ago(seconds=1))
    release("sync")
    return spend(project)


def test_a_renamed_account_is_refused_although_the_release_stored_no_key(
    release, project, core_cases
):
    core_cases = core_cases[:5]
    before = load_with_release(release, project, core_cases)
    for case in core_cases:
        case.move_to("europe", rotated=case.provider != "soniox")

    results = project.sync(code=1)

    assert spend(project) == before
    for case in core_cases:
        assert f"rename {case.provider}/default europe" in results[case.name]["error"]
        project.run("accounts", "rename", f"{case.provider}/default", "europe")
    project.sync()
    assert spend(project) == before
    assert_exact(*core_cases)


def test_history_that_the_release_doubled_is_found_and_made_one(release, project, core_cases):
    core_cases = core_cases[:5]
    for case in core_cases:
        project.set(f"{case.section}.accounts.europe", **case.simulator.settings(case.provider))
    core_cases[0].api.sends_unlisted_fields = False
    core_cases[0].add(ago(days=30), tags=["kept"])
    doubled = load_with_release(release, project, core_cases)
    for case in core_cases:
        case.move_to("europe")

    results = project.sync(code=1)

    assert {lag["cause"] for lag in project.json("report", code=1)["ledger_behind"]} == {
        "counted_twice"
    }
    for case in core_cases:
        assert f"rename {case.provider}/default europe" in results[case.name]["error"]
        project.run("accounts", "rename", f"{case.provider}/default", "europe")
    project.sync()
    project.run("report")
    assert_exact(*core_cases)
    assert [2 * row[2] for row in spend(project)] == [row[2] for row in doubled]
    assert project.query("SELECT account FROM soniox_usage_logs__tags") == [("europe",)]


def test_upkeep_works_before_any_sync_and_survives_being_cut_short(release, project, core_cases):
    before = load_with_release(release, project, core_cases := core_cases[:5])
    core_cases[0].add(ago(days=4))

    project.run("copy", "--to", "duckdb", "--to-database", "backup.duckdb")
    backup = Project(project.folder, project.monkeypatch)
    backup.database = project.folder / "backup.duckdb"
    assert spend(backup) == before
    for _ in each_cut(project, "accounts", "rename", "soniox/default", "europe", stride=2):
        project.run("accounts")
    assert spend(project) == before

    core_cases[0].move_to("europe")
    project.set("usagehouse", reconcile_after_hours=0)
    project.sync()
    assert_exact(*core_cases)
