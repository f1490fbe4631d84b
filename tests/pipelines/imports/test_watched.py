import os

import pytest

from tests.support.bills import LLM, as_csv, charge, totals
from tests.support.cloud_exports import APRIL, azure, daily, table
from tests.support.crashes import each_cut
from tests.support.project import ago
from usagehouse.pipelines.imports import staging

SETTINGS = """
[sources.files.aws]
path = "exports"

[sources.files.llm]
path = "console/*.csv"
provider = "llm"
currency = "EUR"
map = { period_start = "Tag", cost = "Betrag" }
"""


@pytest.mark.quick
def test_a_sync_imports_what_is_new_or_changed(project):
    project.write(".dlt/config.toml", SETTINGS)
    project.write("exports/2026-03/cur-00001.csv", as_csv([charge("2026-03-01", "1")]))
    project.write("exports/2026-03/cur-00002.csv", as_csv([charge("2026-03-02", "2")]))
    project.write("exports/manifest.json", "{}")
    project.write("console/march.csv", "Tag;Betrag\n01.03.2026;0,50\n")
    project.sync()
    assert totals(project) == {"aws": 3, "llm": 0.5}
    assert project.json("sync")["imports"] == []

    project.write("exports/2026-03/cur-00002.csv", as_csv([charge("2026-03-02", "20")]))
    project.write("exports/2026-04/cur-00001.csv", as_csv([charge("2026-04-01", "100")]))
    project.write("console/march (1).csv", "Tag;Betrag\n01.03.2026;0,75\n")
    assert 'Set overlap = "replace" in [sources.files.llm]' in project.run("sync", code=2).stderr
    assert totals(project) == {"aws": 121, "llm": 0.5}

    project.write(".dlt/config.toml", SETTINGS + 'overlap = "replace"\n')
    (project.folder / "exports/2026-04/cur-00001.csv").unlink()
    project.sync("files")
    assert totals(project) == {"aws": 121, "llm": 0.75}


def test_a_mistake_in_the_settings_is_named(project):
    for section, complaint in (
        ('[sources.files]\npath = "x"', "Give each source of files a name"),
        ('[sources.files.a]\npth = "x"', "Did you mean 'path'"),
        ('[sources.files.a]\npath = "x"', "x, the path of [sources.files.a], does not exist"),
    ):
        project.write(".dlt/config.toml", section)
        assert complaint in project.run("sync", code=2).stderr


@pytest.mark.parametrize("is_cloud", [False, True])
def test_a_renamed_account_keeps_its_files(watched, is_cloud):
    rows, account = (daily, "aws/111") if is_cloud else (table, "llm/default")
    watched.set("" if is_cloud else watched.TABLE)
    watched.sync({"usage.csv": rows(3)})
    watched.project.run("accounts", "rename", account, "main")

    watched.sync({"usage.csv": rows(3) + rows(4, 5, first=4)})

    assert totals(watched.project, "account") == {"main": 35}


def test_a_changed_setting_moves_the_rows_and_does_not_double_them(watched):
    watched.set(watched.TABLE)
    watched.sync({"usage.csv": table(3)})
    watched.set(watched.TABLE.replace("llm", "lab"), 'account = "main"')
    watched.sync()
    assert totals(watched.project, "provider || account") == {"labmain": 30}


def test_a_new_account_setting_does_not_double_a_deleted_files_days(watched):
    watched.set(watched.TABLE)
    watched.sync({"a.csv": table(3)})
    (watched.project.folder / "exports/a.csv").unlink()
    watched.set(watched.TABLE, 'account = "main"')
    assert "30 before, 40 after" in watched.sync({"b.csv": table(4)})


def test_a_renamed_source_keeps_its_imports_and_what_was_undone(watched):
    watched.set(watched.TABLE)
    watched.sync({"a.csv": table(3)}, {"b.csv": table(5, month=APRIL)})
    watched.project.run("imports", "undo", 2)
    settings = f'[sources.files.main]\npath = "exports"\naccount = "main"\n{watched.TABLE}'
    watched.project.write(".dlt/config.toml", settings)

    for _ in range(2):
        watched.sync()
        assert totals(watched.project, "account") == {"main": 30}


def test_a_removed_account_is_loaded_again_and_an_undone_import_is_not(watched):
    watched.sync(azure(3, daily(3)))
    watched.project.run("accounts", "remove", "aws/111", "--yes")
    watched.project.run("sync", "files", "--since", "2026-01-01")
    assert watched.total == 30

    watched.sync(later := azure(4, daily(4)))
    watched.project.run(
        "imports", "undo", watched.project.json("imports")["imports"][-1]["import_id"]
    )
    watched.sync(later)
    assert watched.total == 30
    watched.sync(azure(5, daily(5)))
    assert watched.total == 50


@pytest.mark.slow
def test_a_sync_that_is_cut_short_doubles_nothing_when_the_file_grows(watched):
    watched.set(watched.TABLE)
    watched.land({"usage.csv": table(30)})
    for n, _ in enumerate(each_cut(watched.project, "sync", stride=2), 1):
        watched.sync({"usage.csv": table(30) + table(31, 6 * n, first=31)})
        assert watched.total == 300 + 6 * n
        watched.land({"usage.csv": table(30, 11)})
    assert watched.total == 330


@pytest.mark.parametrize("command", [("sync",), ("import", "exports/usage.csv", *LLM)])
def test_a_file_that_is_overwritten_while_it_is_read_does_not_count(watched, monkeypatch, command):
    watched.set(watched.TABLE)
    watched.land({"usage.csv": table(20, 10)})
    path, read = watched.project.folder / "exports/usage.csv", staging.read_bill
    times = path.stat().st_atime_ns, path.stat().st_mtime_ns

    def overwriting(*arguments):
        yield from read(*arguments)
        path.write_bytes(as_csv(table(20, 20)).encode())
        os.utime(path, ns=times)

    with monkeypatch.context() as patch:
        patch.setattr(staging, "read_bill", overwriting)
        assert "changed while it was read" in watched.project.run(*command, code=None).stderr

    watched.project.run(*command)
    assert watched.total == 400


def test_a_quiet_sync_reads_no_bill(watched, monkeypatch):
    watched.sync(azure(2, daily(2)), azure(3, daily(3)), {"other.csv": daily(3, month=APRIL)})
    monkeypatch.setattr(staging, "read_bill", lambda *_: pytest.fail("a file was read"))

    watched.sync(azure(3, daily(3)), {"other.csv": daily(3, month=APRIL)})

    assert watched.total == 60


def test_a_bad_file_holds_back_no_other_and_is_named_until_it_is_mended(watched):
    watched.land({"march.csv": daily(3), "april.csv": daily(3, "ten", month=APRIL)})
    for _ in range(2):
        assert "april.csv, line 2" in watched.sync(code=2)
    assert watched.total == 30


def stale_scopes(project):
    alerts = project.json("alerts", code=None)["alerts"]
    return [alert["scope"] for alert in alerts if alert["kind"] == "stale"]


@pytest.mark.parametrize(
    ("days_apart", "days_ago", "setting", "is_stale"),
    [
        (1, 12, "", True),
        (1, 1, "", False),
        (30, 12, "", False),
        (30, 50, "", True),
        (30, 12, "stale_after_hours = 48", True),
        (1, 12, 'stale_after_hours = "off"', False),
    ],
)
def test_a_source_is_stale_by_its_own_rhythm(watched, days_apart, days_ago, setting, is_stale):
    watched.set(watched.TABLE, setting)
    days = (ago(days=days_ago + n * days_apart).date() for n in range(4))
    watched.sync({f"{day}.csv": [{"day": day, "model": "a", "amount": 1}] for day in days})

    assert stale_scopes(watched.project) == ["files/bills"] * is_stale


def test_a_clouds_export_that_stopped_within_a_month_is_stale(watched):
    watched.sync(azure(12, daily(12)))
    assert stale_scopes(watched.project) == ["files/bills"]
