"""Runs the Airflow recipe exactly as the docs show it, under Airflow's own scheduler."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import pytest
import tomlkit

from tests.support.cases import assert_exact
from tests.support.destinations import PostgresProject
from tests.support.project import REPOSITORY, ago
from tests.support.servers import free_port

AIRFLOW = REPOSITORY / ".venv-airflow/bin/airflow"
SYNC, ALERTS = "provider_usage", "provider_usage_alerts"
PATIENCE = 600


def eventually(find):
    """Asks rarely, because the server that answers also serves the running task."""
    deadline = time.monotonic() + PATIENCE
    while not (found := find()):
        assert time.monotonic() < deadline, "Airflow never got there"
        time.sleep(0.5)
    return found


class Airflow:
    def __init__(self, home, client):
        self.home, self.client = home, client

    def call(self, method, path, body=None):
        reply = self.client.request(method, f"/api/v2/{path}", json=body)
        assert reply.is_success, reply.text
        return reply.json()

    def runs(self, dag="~"):
        return self.call("GET", f"dags/{dag}/dagRuns")["dag_runs"]

    def trigger(self, dag, project):
        """The workers know nothing of the test's environment, so its settings go into a file."""
        settings = {}
        for name, value in os.environ.items():
            if name.startswith(("SOURCES__", "USAGEHOUSE__", "DESTINATION__")):
                *sections, key = name.lower().split("__")
                table = settings
                for section in sections:
                    table = table.setdefault(section, {})
                table[key] = value
        project.write(".dlt/secrets.toml", tomlkit.dumps(settings))
        (project.folder / ".venv").symlink_to(sys.prefix)

        # A run that the clock started would take this test's folder.
        eventually(lambda: all(run["end_date"] for run in self.runs()))
        self.call("PATCH", "variables/usagehouse_folder", folder_variable(project.folder))
        run = self.call("POST", f"dags/{dag}/dagRuns", {"logical_date": None})
        return Run(self, dag, run["dag_run_id"])


class Run:
    def __init__(self, airflow, dag, name):
        self.airflow, self.path = airflow, f"dags/{dag}/dagRuns/{name}"
        self.folder = airflow.home / f"logs/dag_id={dag}/run_id={name}"

    def outcome(self):
        eventually(lambda: self.airflow.call("GET", self.path)["end_date"])
        return self.airflow.call("GET", self.path)["state"], self.exit_codes()

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("*/attempt=*.log")))

    def exit_codes(self):
        """One for each try."""
        return [int(code) for code in re.findall(r"exited with return code (-?\d+)", self.log())]


def folder_variable(folder):
    return {"key": "usagehouse_folder", "value": str(folder)}


@contextmanager
def running(arguments, home, environment):
    with (
        (home / f"{arguments[0]}.log").open("w") as log,
        subprocess.Popen(
            [AIRFLOW, *arguments], env=environment, stdout=log, stderr=log, start_new_session=True
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(20)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # the executor's workers


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("airflow"), free_port()
    page = (REPOSITORY / "docs/scheduling.md").read_text()
    [recipe] = [c for c in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "airflow" in c]
    (home / "dags").mkdir()
    (home / "dags/provider_usage.py").write_text(recipe)

    url = f"http://127.0.0.1:{port}"
    environment = {
        "PATH": f"{AIRFLOW.parent}{os.pathsep}{os.defpath}",
        "HOME": str(home),
        "DO_NOT_TRACK": "1",
        "SCARF_ANALYTICS": "false",
        "RUNTIME__DLTHUB_TELEMETRY": "false",
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__API__BASE_URL": url,
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{url}/execution/",
        "AIRFLOW__CORE__HOSTNAME_CALLABLE": "socket.gethostname",  # the default asks DNS
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_ALL_ADMINS": "true",
        "AIRFLOW__CORE__PARALLELISM": "1",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": "2",
        "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": str(PATIENCE),
        "AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": str(PATIENCE),
        "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "60",
    }
    for arguments in (["db", "migrate"], ["dags", "reserialize"]):
        subprocess.run([AIRFLOW, *arguments], env=environment, check=True, timeout=PATIENCE)

    serve = ["api-server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    with (
        running(serve, home, environment) as server,
        httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client,
    ):

        def token():
            assert server.poll() is None, (home / "api-server.log").read_text()
            with suppress(httpx.ConnectError):
                return client.get("/auth/token").json()["access_token"]

        client.headers["Authorization"] = f"Bearer {eventually(token)}"
        airflow = Airflow(home, client)
        # The run that is due at once must not find a real installation in the default folder.
        airflow.call("POST", "variables", folder_variable(home / "nowhere"))
        # The log server would listen on every interface.
        with running(["scheduler", "--skip-serve-logs"], home, environment):
            eventually(lambda: airflow.runs(SYNC))
            yield airflow


@pytest.fixture
def project(tmp_path, monkeypatch, postgres):
    return PostgresProject(tmp_path, monkeypatch, postgres)


def test_the_schedules_start_by_themselves(airflow):
    [first, *_] = [run for run in airflow.runs(SYNC) if run["run_type"] == "scheduled"]
    alerts = airflow.call("GET", f"dags/{ALERTS}")

    assert first["run_after"].endswith(":17:00Z")
    assert not alerts["is_paused"]
    assert alerts["next_dagrun_run_after"].endswith("T07:40:00Z")


def test_it_loads_and_logs_what_it_loaded(airflow, project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))

    run = airflow.trigger(SYNC, project)

    assert run.outcome() == ("success", [0])
    assert_exact(soniox)
    assert "soniox/default" in run.log()


def test_a_failed_account_fails_the_run_after_its_retries(airflow, project, case):
    case("soniox", api_key="a-wrong-key")
    sybilion = case("sybilion")
    sybilion.add(ago(days=1))

    run = airflow.trigger(SYNC, project)

    assert run.outcome() == ("failed", [1, 1, 1])
    assert_exact(sybilion)
    assert "a-wrong-key" not in run.log()


def test_a_busy_warehouse_is_tried_again(airflow, project, case):
    soniox = case("soniox")
    project.sync()
    soniox.add(ago(seconds=1))
    project.set("usagehouse", busy_wait_seconds=1)

    with project.cursor() as other:
        other.execute("BEGIN; LOCK soniox_usage_logs IN SHARE MODE")
        run = airflow.trigger(SYNC, project)
        eventually(run.exit_codes)

    assert run.outcome() == ("success", [75, 0])
    assert_exact(soniox)


def test_a_wrong_setting_is_not_tried_again(airflow, project, case):
    case("soniox")
    project.set("usagehouse", timezone="Europe/Atlantis")

    run = airflow.trigger(SYNC, project)

    assert run.outcome() == ("failed", [2])
    assert "Europe/Atlantis" in run.log()


@pytest.mark.parametrize(("budget", "outcome"), [(5, ("failed", [3])), (10**6, ("success", [0]))])
def test_an_alert_fails_its_run_at_once(airflow, project, case, budget, outcome):
    case("soniox").add(ago(seconds=1), cost_usd="7")
    project.sync()
    project.set("usagehouse.budgets", total=budget)

    assert airflow.trigger(ALERTS, project).outcome() == outcome


def test_a_run_that_is_marked_failed_stops_its_sync(airflow, project, case):
    soniox = case("soniox")
    project.sync()
    requests = len(soniox.requests())
    soniox.simulator.latency = PATIENCE
    run = airflow.trigger(SYNC, project)
    eventually(lambda: len(soniox.requests()) > requests)

    airflow.call("PATCH", run.path, {"state": "failed"})

    eventually(lambda: project.query("SELECT 1 FROM sync_runs WHERE status = 'interrupted'"))
