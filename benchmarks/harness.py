"""Times whole processes, each in a folder of its own."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
USAGEHOUSE = Path(sys.executable).with_name("usagehouse")
RUNS = int(os.environ.get("BENCH_RUNS", "3"))

_scratch = tempfile.TemporaryDirectory(prefix="bench-")
# Linux carries a parent's peak memory over to its child, so a small process starts each command.
_MEASURE = """
import os, subprocess, sys, time
began = time.perf_counter()
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(process.pid, 0)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - began, usage.ru_maxrss * unit / 1e6)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def new_folder():
    return Path(tempfile.mkdtemp(dir=_scratch.name))


def measure(command, folder, sources=None):
    """`sources` maps a provider to its settings. The developer's own are not passed on."""
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "RUNTIME__DLTHUB_TELEMETRY": "false",
    }
    for provider, settings in (sources or {}).items():
        environment |= {f"SOURCES__{provider}__{k}".upper(): str(v) for k, v in settings.items()}
    command = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command[4:]} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def medians(*actions, runs=RUNS):
    """The actions take turns, so that a slow minute on the machine touches them all."""
    rounds = [[action() for action in actions] for _ in range(runs)]
    return [
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    ]


def show(name, cost):
    print(f"  {name:<58}{cost.seconds:8.2f} s {cost.megabytes:7.0f} MB", flush=True)


def judge(name, value, *, at_most=None, at_least=None):
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most}" if at_least is None else f"at least {at_least}"
    print(f"{name:<60}{value:8.2f}   {target}: {'met' if met else 'MISSED'}", flush=True)


class PageServer(NamedTuple):
    url: str
    add: Callable[[int], None]

    @property
    def sources(self):
        return {"soniox": {"api_key": "benchmark-key", "base_url": self.url}}


@contextmanager
def page_server(rows, references=50):
    command = [sys.executable, HERE / "page_server.py", str(rows), str(references)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:

        def add(count):
            print(count, file=server.stdin, flush=True)
            server.stdout.readline()

        yield PageServer(server.stdout.readline().strip(), add)


def run_chosen(*benchmarks):
    """Those named on the command line, or all."""
    for benchmark in benchmarks:
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()
