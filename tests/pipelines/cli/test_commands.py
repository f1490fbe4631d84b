import os
import pty
import re
import stat
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal

import pytest

from tests.support.project import REPOSITORY, ago
from usagehouse.pipelines import __version__
from usagehouse.pipelines.cli import main


def test_version_and_help_do_not_wait_for_dlt(project):
    script = """
import sys
from usagehouse.pipelines.cli import main
for arguments in [["--version"], ["--help"], *([name, "-h"] for name in main.commands)]:
    main(arguments, standalone_mode=False)
assert not {"dlt", "duckdb", "pyarrow", "httpx"} & set(sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )

    assert done.stdout.startswith(f"usagehouse {__version__}\n")
    assert all(f"  {name} " in done.stdout for name in main.commands)


def test_with_nothing_configured_sync_says_what_to_set(project):
    errors = project.run("sync", code=2).stderr

    for name in ("SONIOX_API_KEY", "SYBILION_API_TOKEN", "SOURCES__PHONEXIA__BASE_URL", "init"):
        assert name in errors
    assert list(project.folder.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sync", "sonix"], "Did you mean 'soniox'?"),
        (["sync", "iqra"], "iqra is not configured: set IQRA_API_KEY"),
        (["sync", "--since", "last week"], "--since is 'last week'"),
        (["sync", "--until", "2026-13-01"], "--until is '2026-13-01'"),
        (["sync", "--since", "2026-02-01", "--until", "2026-02-01"], "must be earlier"),
        (["sync", "--since", "2999-01-01"], "in the future"),
        (["sync", "--database", "."], "is a folder"),
        (["status"], "There is no warehouse"),
        (["sql", "SELECT 1"], "There is no warehouse"),
    ],
)
def test_a_wrong_call_is_explained(project, case, arguments, message):
    case("soniox")

    assert message in project.run(*arguments, code=2).stderr


def test_init_writes_what_the_repository_shows_and_never_overwrites(project):
    project.run("init")

    folder, shown = project.folder / ".dlt", REPOSITORY / ".dlt"
    assert (folder / "config.toml").read_text() == (shown / "config.toml").read_text()
    assert (folder / "secrets.toml").read_text() == (shown / "secrets.example.toml").read_text()
    assert stat.S_IMODE((folder / "secrets.toml").stat().st_mode) == 0o600
    assert "No provider is configured" in project.run("sync", code=2).stderr

    project.write(".dlt/secrets.toml", "mine")
    project.run("init")
    assert (folder / "secrets.toml").read_text() == "mine"


def test_every_commented_line_that_init_writes_is_a_valid_setting(project):
    project.run("init")
    for file in (project.folder / ".dlt").glob("*.toml"):
        file.write_text(re.sub(r"^# (?=\w+ = |\[)", "", file.read_text(), flags=re.MULTILINE))

    # `status` checks all settings, and only then finds no warehouse.
    assert "There is no warehouse" in project.run("status", code=2).stderr


def test_check_tries_every_account_and_creates_nothing(project, core_cases):
    assert project.json("check")["ok"]

    core_cases[0].configure(api_key="a-wrong-key")
    project.write("file", "")
    lines = project.run("check", "--database", "file/inside.duckdb", code=1).stdout.splitlines()
    failed = [line for line in lines if " failed " in line]
    assert "check sources.soniox.api_key" in failed[0]
    assert "Cannot write" in failed[1]
    assert [path.name for path in project.folder.iterdir()] == ["file"]

    project.write("rates.csv", "provider,meter\n")
    assert "lacks the column" in project.run("check", "iqra", code=1).stdout
    project.set("usagehouse", timezone="Berlin")
    assert "usagehouse.timezone" in project.run("check", code=2).stderr


@pytest.mark.quick
def test_sync_and_sql_output(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1), cost_usd="12345678.0000000001", client_reference_id='a,"b"\x1b[2J')

    run = project.run("sync")
    assert run.stderr == "soniox/default: read 1 row\n"
    assert re.search(r"soniox/default +ok +1 +1 +0 +2\d.* to 2\d.* \d+\.\d s", run.stdout)

    assert "Add --since" in project.run("sync", "--until", "2020-01-01").stderr
    assert project.json("sql", "-- a comment first\nSELECT 1 AS n") == [{"n": 1}]

    query = "SELECT cost_usd, client_reference_id AS who, NULL AS n FROM soniox_usage_logs"
    row = project.run("sql", query).stdout.splitlines()[2]
    assert row.split() == ["12345678.0000000001", 'a,"b"\\x1b[2J', "NULL"]
    csv = project.run("sql", query, "--format", "csv").stdout
    assert csv.startswith('cost_usd,who,n\n12345678.0000000001,"a,""b""')
    assert project.json("sql", query) == [
        {"cost_usd": Decimal("12345678.0000000001"), "who": 'a,"b"\x1b[2J', "n": None}
    ]
    assert project.json("sql", "SELECT 1 AS a, '5%' AS a WHERE 'x' LIKE '%s' IS NOT NULL") == [
        {"a": 1, "a_2": "5%"}
    ]
    for writing in ("DELETE FROM sync_runs", "COPY sync_runs TO 'out.csv'", "SELECT 1; SELECT 2"):
        assert "read-only" in project.run("sql", writing, code=2).stderr
    assert "soniox_usage_logs" in project.run("sql", "FROM soniox_usage_log", code=2).stderr


@pytest.mark.slow
def test_on_a_terminal_there_are_progress_bars(project, case, monkeypatch):
    case("soniox").add(ago(days=1))
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = pty.openpty()
    shown = b""
    with project.spawn("sync", stderr=terminal) as process, suppress(OSError):
        os.close(terminal)
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)

    assert process.returncode == 0
    assert "soniox/default" in shown.decode()
    assert "━" in shown.decode()
