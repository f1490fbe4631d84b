from datetime import timedelta

import pytest

from tests.support.cloud_exports import daily
from tests.support.crashes import leave_ledger_unbuilt
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply


def status(project):
    return {row["provider"]: row for row in project.rows("SELECT * FROM ledger_status")}


@pytest.mark.quick
def test_each_state(project, case, monkeypatch):
    fine, failing, slow, retired = map(case, ("soniox", "sybilion", "iqra", "supertone"))
    slow.simulator.clock_offset = -timedelta(hours=30)
    fine.add(ago(days=3))
    project.set("usagehouse", reconcile_after_hours=0)
    project.sync()
    project.run("accounts", "retire", retired.name)
    failing.simulator.tamper = lambda *_: Reply({"error": f"bad key {failing.api.key}"}, 401)
    project.sync(code=1)

    found = status(project)
    assert {name: (row["account"], row["state"]) for name, row in found.items()} == {
        "soniox": ("default", "ok"),
        "sybilion": ("default", "failing"),
        "iqra": ("default", "stale"),
        "supertone": ("default", "retired"),
    }
    row = found["soniox"]
    assert row["read_until"] == project.cursors()[fine.table, "default"]
    assert row["stale_at"] - row["read_until"] == timedelta(hours=26)
    assert midnight(2).date() <= row["proven_through"] < midnight(0).date()
    assert (row["last_error"], row["ledger_behind"]) == (None, False)
    assert "401" in found["sybilion"]["last_error"]
    assert failing.api.key not in str(found)

    failing.behave()
    fine.add(ago(minutes=1))
    project.set("usagehouse", stale_after_hours=48)
    leave_ledger_unbuilt(monkeypatch)
    project.sync()
    found = status(project)
    assert [found[name]["state"] for name in ("sybilion", "iqra")] == ["ok", "ok"]
    assert all(row["ledger_behind"] for row in found.values())


@pytest.mark.duckdb_only
def test_it_turns_stale_with_no_run_and_an_interruption_hides_no_failure(project, case):
    case("soniox")
    project.sync()
    project.execute("UPDATE sync_cursors SET read_until = read_until - INTERVAL 27 HOUR")
    assert status(project)["soniox"]["state"] == "stale"

    project.execute("UPDATE sync_runs SET status = 'failed', error = 'gone'")
    project.execute(
        "INSERT INTO sync_runs BY NAME SELECT provider, account, 'later' AS run_id, "
        "'interrupted' AS status, now() AS finished_at FROM sync_runs"
    )
    assert status(project)["soniox"]["last_error"] == "gone"
    assert [a["kind"] for a in project.json("alerts", code=3)["alerts"]] == ["sync_failed"]


def test_a_watched_source(project, watched):
    def state():
        row = status(project)["files"]
        return row["state"], row["read_until"] and str(row["read_until"].date())

    watched.set('stale_after_hours = "off"')
    watched.sync({"march.csv": daily(3, "ten")}, code=2)
    assert state() == ("failing", None)
    watched.sync({"march.csv": daily(3)})
    assert state()[0] == "ok"
    assert state()[1] in ("2026-03-03", "2026-03-04")
    watched.set("stale_after_hours = 100")
    watched.sync()
    assert state()[0] == "stale"
    project.write(".dlt/config.toml", "")
    project.sync()
    assert state()[0] == "retired"
