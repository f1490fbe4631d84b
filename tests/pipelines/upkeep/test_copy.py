import shutil

import pytest

from tests.support.copies import assert_same, contents, load_everything
from tests.support.crashes import each_cut
from tests.support.ledger import spend
from tests.support.project import ago, midnight
from usagehouse.pipelines.upkeep import copy
from usagehouse.pipelines.warehouse.backends import backend

BACKUP = ("copy", "--to-database", "backup.duckdb")


@pytest.fixture
def soniox(project, case):
    account = case("soniox")
    account.api.seed(5, scale=0.2)
    project.sync()
    return account


@pytest.mark.slow
def test_a_backup_and_its_restore_keep_everything(project, core_cases, monkeypatch):
    load_everything(project, core_cases)
    expected, file = contents(project), project.database.read_bytes()
    monkeypatch.setattr(backend("duckdb").loader, "rows_per_load", 500)

    copied = project.run(*BACKUP)
    assert project.database.read_bytes() == file
    assert "soniox_usage_logs: read" in copied.stderr
    assert "rebuilt" not in copied.stdout
    project.database.unlink()
    project.run("copy", "--database", "backup.duckdb", "--to-database", project.database)

    assert_same(contents(project), expected)
    before = spend(project)
    for case in core_cases:
        case.api.forget_before(ago(days=2 if case.has_history else 99))
    assert max(result["requests"] for result in project.sync().values()) <= 4
    assert spend(project) == before


@pytest.mark.parametrize("file", ["usagehouse", "usage", "backup"])
@pytest.mark.quick
def test_a_dataset_is_copied_within_its_file_whatever_that_is_called(project, soniox, file):
    where = ("--database", shutil.move(project.database, f"{file}.duckdb"))

    project.run("copy", *where, "--to-dataset", "backup")

    count = ("sql", "SELECT count(*) AS n FROM usage_records", *where)
    assert project.json(*count, "--dataset", "backup") == project.json(*count) != [{"n": 0}]


def test_a_target_with_other_data_is_refused_and_an_equal_one_is_left_alone(project, soniox):
    project.run(*BACKUP)
    assert project.json(*BACKUP)["already_there"]
    project.execute("UPDATE soniox_usage_logs SET model = 'renamed'")
    project.run(*BACKUP, code=2)
    soniox.add(ago(seconds=1))
    project.sync("--database", "backup.duckdb")

    assert "holds other data" in project.run(*BACKUP, code=2).stderr

    project.database = project.folder / "backup.duckdb"
    assert soniox.stored() == soniox.expected()


def test_a_wrong_call_makes_nothing(project, soniox):
    for arguments, said in {
        (): "onto itself",
        ("--to-database", "./usagehouse.duckdb"): "onto itself",
        ("--to", "postgress"): "Did you mean 'postgres'",
        ("--to", "delta"): "'filesystem'",
        ("--to", "postgres", "--to-database", "backup.duckdb"): "names a DuckDB file",
        ("--database", "none.duckdb", "--to-database", "backup.duckdb"): "no warehouse",
        ("--dataset", "usag", "--to-database", "backup.duckdb"): "Those that exist: usage",
    }.items():
        assert said in project.run("copy", *arguments, code=2).stderr
    project.drop("soniox_usage_logs")
    assert "is gone" in project.run(*BACKUP, code=2).stderr

    assert not list(project.folder.glob("backup*"))


def test_the_users_own_tables_are_named_and_a_ledger_that_is_behind_is_built(project, soniox):
    project.execute("CREATE TABLE notes AS SELECT 1 AS n")
    project.delete("soniox_usage_logs", f"end_time < '{midnight(2)}'")

    copied = project.run(*BACKUP)

    assert "are not copied: notes" in copied.stderr
    assert "ledger was behind" in copied.stderr
    project.database = project.folder / "backup.duckdb"
    ledger = project.value("SELECT sum(cost) FROM daily_usage")
    assert ledger == project.value("SELECT sum(cost_usd) FROM soniox_usage_logs")


def test_stored_exchange_rates_stay_although_better_ones_are_installed(project, case):
    case("sybilion", start_date="2026-01-01").add(midnight(0).replace(year=2026, month=3, day=4))
    project.sync()
    project.execute("UPDATE fx_rates SET rate_date = '2026-01-02', numerator = 2, denominator = 1")
    project.execute("UPDATE daily_usage SET reporting_cost = 2 * cost, fx_rate_date = '2026-01-02'")
    before = spend(project)

    project.run(*BACKUP)

    project.database = project.folder / "backup.duckdb"
    assert spend(project) == before


def test_a_copy_that_differs_fails_and_cannot_be_used(project, soniox, monkeypatch):
    def with_a_digit_changed(loader, *rest, append=copy.append_batches):
        append(loader, *rest)
        loader.session.client.execute_sql(
            "UPDATE usage.soniox_usage_logs SET input_cost_usd = 0.0000000001"
        )

    monkeypatch.setattr(copy, "append_batches", with_a_digit_changed)

    assert "soniox_usage_logs, the sum of input_cost_usd" in project.run(*BACKUP, code=1).stderr
    project.run("report", "--database", "backup.duckdb", code=1)


@pytest.mark.slow
def test_a_copy_that_is_cut_at_any_commit_is_never_used_and_can_be_repeated(project, soniox):
    expected, target = contents(project), ("--database", "backup.duckdb")
    shutil.copy(project.database, "another.duckdb")

    for _ in each_cut(project, *BACKUP):
        if "has not finished" in project.run("report", *target, code=None).stderr:
            project.run("sync", *target, code=1)
            project.run(*BACKUP, "--database", "another.duckdb", code=2)
        else:
            project.run("report", *target, code=2)

    project.database = project.folder / "backup.duckdb"
    assert_same(contents(project), expected)
