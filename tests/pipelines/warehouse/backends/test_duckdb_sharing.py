import hashlib
import shutil
import signal
import stat
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from itertools import chain, repeat
from types import SimpleNamespace

import filelock
import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, wait_until

# Another program: it runs each line of its input as SQL, and prints the result.
HOLDER = """
import duckdb, sys
connect = lambda: duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "r")
connection = connect()
print("open", flush=True)
for line in sys.stdin:
    if line == "reconnect\\n":
        connection.close()
        connection, line = connect(), "SELECT 1"
    print(connection.execute(line).fetchall(), flush=True)
"""
COUNT = "SELECT count(*) FROM usage.soniox_usage_logs"


@contextmanager
def held(path, mode):
    command = [sys.executable, "-c", HOLDER, str(path), mode]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as tool:
        assert tool.stdout.readline() == "open\n"

        def ask(line):
            print(line, file=tool.stdin, flush=True)
            return tool.stdout.readline().strip()

        tool.ask = ask
        yield tool


@pytest.fixture
def soniox(case, project):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    project.sync()
    soniox.add(ago(minutes=1))
    return soniox


@pytest.mark.quick
def test_a_reader_does_not_stop_a_sync_and_sees_it_on_reconnecting(project, soniox):
    project.database.chmod(0o640)
    link = project.folder / "link.duckdb"
    link.symlink_to(project.database)
    with held(project.database, "w") as crashed:
        crashed.ask("CREATE VIEW usage.only_in_the_wal AS SELECT 42")
        crashed.kill()
    assert (project.folder / "usagehouse.duckdb.wal").exists()

    with held(project.database, "r") as reader:
        project.sync("--database", link)
        assert reader.ask(COUNT) == "[(1,)]"
        reader.ask("reconnect")
        assert reader.ask(COUNT) == "[(2,)]"

    assert_exact(soniox)
    assert project.value("FROM only_in_the_wal") == 42
    assert stat.S_IMODE(project.database.stat().st_mode) == 0o640
    assert link.is_symlink()
    assert not list(project.folder.glob("*.swap"))


def test_a_writer_that_arrives_during_the_copy_is_kept_out(project, soniox, monkeypatch):
    copy, attempts = shutil.copyfileobj, []

    def copy_as_the_reader_leaves(source, target, *size):
        if not attempts:
            reader.stdin.close()
            reader.wait()
            writer = [sys.executable, "-c", HOLDER, str(project.database), "w"]
            attempts.append(subprocess.run(writer, input="", capture_output=True, text=True))
        copy(source, target, *size)

    monkeypatch.setattr(shutil, "copyfileobj", copy_as_the_reader_leaves)
    with held(project.database, "r") as reader:
        project.sync()

    assert "Could not set lock" in attempts[0].stderr
    assert_exact(soniox)


def test_a_writer_gets_a_bounded_wait_and_is_named(project, soniox):
    project.set("usagehouse", busy_wait_seconds=0.2)
    with held(project.database, "w") as writer:
        assert f"PID {writer.pid}" in project.run("sync", code=75).stderr
        assert f"PID {writer.pid}" in project.run("sql", "SELECT 1", code=75).stderr

        project.set("usagehouse", busy_wait_seconds=60)
        threading.Timer(0.3, writer.stdin.close).start()
        project.sync()

    assert_exact(soniox)


@pytest.mark.slow
def test_of_two_syncs_one_waits_or_exits_75(project, soniox):
    soniox.simulator.log.clear()
    soniox.simulator.latency = 60
    with project.spawn("sync") as first:
        wait_until(soniox.requests)
        project.set("usagehouse", busy_wait_seconds=0)
        assert "Another sync (PID " in project.run("sync", code=75).stderr

        project.set("usagehouse", busy_wait_seconds=60)
        threading.Timer(0.2, soniox.simulator.closing.set).start()
        project.sync()
        assert first.wait() == 0

    assert_exact(soniox)


def test_a_newer_format_is_refused_untouched(project, soniox):
    assert project.value("FROM warehouse_format") == 2
    project.execute("UPDATE warehouse_format SET version = 3")
    before = hashlib.sha256(project.database.read_bytes()).digest()

    for command in (["sync"], ["status"], ["verify", "--repair"], ["sql", "SELECT 1"]):
        assert "format 3, which is newer" in project.run(*command, code=2).stderr

    assert hashlib.sha256(project.database.read_bytes()).digest() == before


def test_the_file_may_have_the_datasets_name_and_an_odd_folder(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    project.database = project.folder / "Bob's [new] reports" / "usage.duckdb"

    project.sync("--database", project.database)

    assert_exact(soniox)
    assert project.json("sql", COUNT, "--database", project.database) == [{"count_star()": 1}]


@pytest.mark.parametrize("name", ["notes.duckdb", "notes.csv"])
def test_a_file_that_is_no_database_is_refused_untouched(project, case, name):
    case("soniox")
    notes = project.write(name, "a,b\n1,2\n")

    assert "is not a DuckDB file" in project.run("sync", "--database", name, code=2).stderr
    assert notes.read_text() == "a,b\n1,2\n"


def test_a_wait_for_another_sync_yields_to_a_signal(project, soniox, monkeypatch):
    project.sync()
    project.set("usagehouse", busy_wait_seconds=3600)

    # The signal comes as the first pause between two attempts begins.
    pauses = SimpleNamespace(monotonic=time.monotonic, sleep=lambda seconds: next(steps)(seconds))
    steps = chain([lambda _: signal.raise_signal(signal.SIGTERM)], repeat(time.sleep))
    monkeypatch.setattr("usagehouse.pipelines.warehouse.lock_wait.time", pauses)

    with filelock.FileLock(f"{project.database}.lock"):
        assert "the next sync reads it again" in project.run("sync", code=143).stderr
