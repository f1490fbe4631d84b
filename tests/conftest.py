import gc
import os
import socket
from contextlib import ExitStack

import pytest
from hypothesis import settings

from tests.support.acme import Acme
from tests.support.cases import ALL_CASES, CASES, CORE_CASES
from tests.support.cloud_exports import Watched
from tests.support.daily_cases import DAILY_CASES
from tests.support.destinations import ClickHouseProject, LakeProject, PostgresProject
from tests.support.project import Project
from tests.support.sampling import choose_turn, describe_turn, leave_out_other_turns_tests
from tests.support.servers import clickhouse_server, postgres_server, s3_server, sail_server
from tests.support.webhook import Webhook
from tests.support.writes import Writes
from usagehouse.pipelines.simulator.simulator import Simulator
from usagehouse.sources.common.core import secrets
from usagehouse.sources.common.transport import backoff

os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"
gc.set_threshold(200_000, 10, 10)  # as the command does

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

_SETTINGS = ("SOURCES__", "USAGEHOUSE_", "DESTINATION__", "DLT_", "AWS_", "PG", "TWILIO_")
_KEYS = ("_API_KEY", "_API_TOKEN", "_ADMIN_KEY")


def pytest_addoption(parser):
    warehouses = ["duckdb", "postgres", "lake", "spark", "clickhouse"]
    parser.addoption("--warehouse", choices=warehouses, default="duckdb")
    parser.addoption("--clickhouse", choices=["current", "25.8"], default="current")
    parser.addoption("--sample", action="store_true", help="See tests/support/sampling.py.")
    parser.addoption("--turn", type=int, help="Of the sample. By default, the number of commits.")


def pytest_configure(config):
    choose_turn(config)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["turn"] = node.config.option.turn


def pytest_report_header(config):
    return describe_turn(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Of a scenario that syncs, `make test` runs one variant and `make test-slow` the others."""
    scenarios = set()
    for item in items:
        if {"case", "watched", "acme"} & set(item.fixturenames) and item.function in scenarios:
            item.add_marker(pytest.mark.slow)
        scenarios.add(item.function)
        if "project" not in item.fixturenames:
            item.add_marker(pytest.mark.quick)
    leave_out_other_turns_tests(config, items)


@pytest.fixture(autouse=True)
def isolated(tmp_path, tmp_path_factory, monkeypatch):
    """No test sees the developer's keys, or reaches past this machine."""
    for name in [n for n in os.environ if n.startswith(_SETTINGS) or n.endswith(_KEYS)]:
        monkeypatch.delenv(name)
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("TMPDIR", str(home))
    monkeypatch.setattr("tempfile.tempdir", str(home))
    monkeypatch.setattr("dlt.common.runtime.run_context.global_dir", lambda: str(home))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(secrets, "_secrets", [])
    monkeypatch.setattr(secrets, "_secrets_in_data", [])
    monkeypatch.setattr(backoff, "FIRST_BACKOFF_SECONDS", 0.001)
    monkeypatch.setattr(backoff, "LONGEST_BACKOFF_SECONDS", 0.01)

    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"a test tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    return home


@pytest.fixture
def simulator():
    with Simulator() as running:
        yield running


@pytest.fixture
def project(request, tmp_path, monkeypatch):
    match request.config.getoption("--warehouse"):
        case "postgres":
            return PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
        case "clickhouse":
            return ClickHouseProject(tmp_path, monkeypatch, request.getfixturevalue("clickhouse"))
        case "lake":
            return LakeProject(tmp_path, monkeypatch)
        case "spark":
            lake = LakeProject(tmp_path, monkeypatch, name="spark")
            lake.set("usagehouse", spark_url=request.getfixturevalue("spark"))
            return lake
    return Project(tmp_path, monkeypatch)


@pytest.fixture
def writes(monkeypatch):
    return Writes(monkeypatch)


@pytest.fixture
def acme(project, simulator):
    return Acme(project, simulator)


@pytest.fixture
def webhook(project, simulator):
    return Webhook(project, simulator)


@pytest.fixture
def watched(project):
    return Watched(project)


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as url:
        yield url


@pytest.fixture(scope="session")
def clickhouse(request):
    with clickhouse_server(request.config.getoption("--clickhouse")) as ports:
        yield ports


@pytest.fixture(scope="session")
def spark():
    with sail_server() as url:
        yield url


@pytest.fixture(scope="session")
def s3():
    with s3_server() as url:
        yield url


@pytest.fixture
def case(project):
    """Starts the named case's simulator, and configures it as an account."""
    with ExitStack() as stack:

        def start(name, **settings):
            started = ALL_CASES[name](stack.enter_context(Simulator()), project)
            started.configure(**settings)
            return started

        yield start


@pytest.fixture
def cases(case):
    """Every provider in Python, and Iqra in both forms. They share one sync."""
    return [case(name) for name in CASES]


@pytest.fixture
def core_cases(case):
    """Enough for a test of something that is the same for every provider."""
    return [case(name) for name in CORE_CASES]


@pytest.fixture
def daily_cases(case):
    return [case(name) for name in DAILY_CASES]
