"""A ledger that is behind its raw tables is never shown as the true total."""

import pytest

from tests.support.crashes import leave_ledger_unbuilt
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight, wait_until
from usagehouse.pipelines.ledger.building.builder import Builder
from usagehouse.pipelines.simulator.common.wire import Reply

COMMANDS = (["report"], ["alerts"], ["status"], ["export", "--format", "csv", "--out", "bi"])


def assert_every_command_says(project, cause, code=1):
    for command in COMMANDS:
        run = project.run(*command, code=code)
        assert "behind the raw tables for soniox" in run.stderr
        assert cause in run.stderr
        assert "No alerts" not in run.stdout
    assert not (project.folder / "bi").exists()


def assert_healed(project):
    project.sync()
    assert_roll_ups_match(project)
    for command in COMMANDS:
        project.run(*command)
    assert project.json("report")["ledger_behind"] == []


@pytest.fixture
def soniox(project, case):
    soniox = case("soniox")
    soniox.add(ago(minutes=5))
    project.sync()
    soniox.add(ago(minutes=4))
    return soniox


@pytest.mark.duckdb_only
def test_a_failed_build_is_named_with_its_cause(project, soniox, case, monkeypatch):
    case("sybilion").add(ago(minutes=3), eur_cents_charged=7)

    def failing(self, session, partition, rebuild=Builder._rebuild):
        if partition.provider == "soniox":
            session.rows("SELECT error('out of luck')")
        rebuild(self, session, partition)

    with monkeypatch.context() as fault:
        fault.setattr(Builder, "_rebuild", failing)
        cause = project.run("sync", code=1).stderr.partition("was not built: ")[2].strip()

    assert "out of luck" in cause
    assert project.value("SELECT sum(cost) * 100 FROM daily_usage WHERE provider = 'sybilion'") == 7
    assert_every_command_says(project, f"its build failed. {cause}")
    assert "INCOMPLETE" in project.run("report", code=1).stdout.splitlines()[0]
    [behind] = project.json("report", code=1)["ledger_behind"]
    assert (behind["providers"], behind["cause"]) == (["soniox"], "build_failed")
    project.run("report", "--html", "spend.html", code=1)
    assert (
        "totals are incomplete" in (project.folder / "spend.html").read_text().partition("<main")[0]
    )

    assert_healed(project)


@pytest.mark.quick
def test_a_sync_that_was_cut_short(project, soniox, monkeypatch):
    with monkeypatch.context() as crash:
        leave_ledger_unbuilt(crash)
        project.sync()

    assert_every_command_says(project, "cut short")
    assert_healed(project)


def test_a_first_sync_that_was_cut_short(project, case, monkeypatch):
    case("soniox").add(midnight(1))
    with monkeypatch.context() as crash:
        leave_ledger_unbuilt(crash)
        project.sync()

    assert_every_command_says(project, "cut short")
    assert_healed(project)


def test_a_raw_table_that_someone_else_changed(project, soniox):
    project.sync()
    project.sync()
    project.delete("soniox_usage_logs", f"uuid = '{soniox.api.records()[0]['uuid']}'")
    soniox.api.forget_before(ago())

    assert_every_command_says(project, "something else has changed")
    assert_healed(project)


@pytest.mark.slow
def test_a_sync_that_is_under_way(project, case, soniox):
    sybilion = case("sybilion")
    sybilion.tamper(lambda request, reply: Reply(reply.body, delay=60))

    with project.spawn("sync") as process:
        wait_until(lambda: "behind" in project.run("status", code=None).stderr)
        assert_every_command_says(project, "a sync is under way", code=75)
        sybilion.simulator.closing.set()
        assert process.wait() == 0

    assert_healed(project)
