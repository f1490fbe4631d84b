"""Standard streams that are closed, full, unread or in a legacy encoding."""

import csv
import io
import json
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago

pytestmark = pytest.mark.slow


def stream(kind, stack):
    if kind == "full disk":
        return stack.enter_context(Path("/dev/full").open("w"))
    reader, writer = os.pipe()
    stack.callback(os.close, writer)
    if kind == "no reader":
        os.close(reader)
        return writer
    stack.callback(os.close, reader)
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"x" * 4096)
    os.set_blocking(writer, True)
    return writer


@pytest.mark.parametrize(
    ("kind", "streams", "code"),
    [
        ("no reader", ("stdout", "stderr"), 0),
        ("full disk", ("stdout", "stderr"), 1),
        ("full disk", ("stderr",), 0),
        ("never read", ("stderr",), 0),
    ],
)
def test_a_stream_that_takes_nothing_neither_hangs_a_sync_nor_loses_data(
    project, case, kind, streams, code
):
    soniox = case("soniox")
    soniox.add(ago(days=1), retries=1)

    with ExitStack() as stack:
        sync = project.spawn("sync", **dict.fromkeys(streams, stream(kind, stack)))
        stack.callback(sync.kill)
        sync.communicate(timeout=60)

    assert sync.returncode == code
    assert_exact(soniox)


def test_streams_that_are_closed_from_the_start(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1), retries=1)

    subprocess.run(["sh", "-c", '"$0" -m usagehouse sync <&- >&- 2>&-', sys.executable], check=True)

    assert_exact(soniox)
    with project.spawn("sql", "FROM range(1000000000000)", "--format", "csv") as endless:
        endless.stdout.close()
        assert (endless.wait(60), endless.stderr.read()) == (0, "")


def test_a_legacy_encoding_stops_nothing_and_machine_formats_lose_nothing(project, case):
    subject = "é 이름 🎙"
    case("soniox").add(ago(seconds=1), client_reference_id=subject)
    project.sync()
    query = f"SELECT DISTINCT subject FROM daily_usage WHERE subject = '{subject}'"

    def output(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        command = [sys.executable, "-m", "usagehouse", *arguments]
        return subprocess.check_output(command, env=environment, input=query.encode())

    assert "é \\uc774\\ub984" in output("report", "--all", "--since", "2020-01-01").decode("cp1252")
    assert json.loads(output("sql", "-", "--json").decode("ascii")) == [{"subject": subject}]
    rows = csv.reader(io.StringIO(output("sql", query, "--format", "csv").decode("utf-8")))
    assert list(rows) == [["subject"], [subject]]
