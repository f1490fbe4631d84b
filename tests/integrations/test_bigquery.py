"""Loads through Google's client into bqemulator, a server that translates to DuckDB.

It casts to five decimals, and gives no rows for a query that fails. So it can show raw loads and
the tie-out at work, but not that the ledger's SQL is right.
"""

import os
import subprocess
import sys
from contextlib import nullcontext
from decimal import Decimal

import pytest
from dlt.common.configuration.specs import GcpServiceAccountCredentials
from dlt.destinations.impl.bigquery.sql_client import BigQuerySqlClient
from google.auth.credentials import AnonymousCredentials
from google.cloud import bigquery

from tests.support.project import REPOSITORY, ago
from tests.support.servers import free_port, serving

ENGINE = REPOSITORY / ".venv-emulators/engine"


@pytest.fixture
def emulator(project, monkeypatch):
    environment = os.environ | {"PYTHONPATH": str(ENGINE)}
    environment["BQEMU_ENABLE_FORMAT_EXTENSIONS"] = "false"
    # Unless it finds this extension installed, the server downloads it.
    [spatial] = ENGINE.rglob("spatial.duckdb_extension")
    install = "import duckdb, sys; duckdb.install_extension(sys.argv[1])"
    subprocess.run([sys.executable, "-c", install, spatial], env=environment, check=True)

    port = free_port()
    monkeypatch.setenv("BIGQUERY_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("NO_GCE_CHECK", "true")
    # The Storage API has a host of its own, which that variable does not change.
    monkeypatch.setattr(bigquery.Client, "_ensure_bqstorage_client", lambda *_, **__: None)
    monkeypatch.setattr(
        GcpServiceAccountCredentials, "to_native_credentials", lambda _: AnonymousCredentials()
    )
    # The server has no transaction that spans several jobs.
    monkeypatch.setattr(BigQuerySqlClient, "begin_transaction", lambda _: nullcontext())
    project.set("runtime", dlthub_telemetry="false")
    project.set("usagehouse", destination="bigquery")
    project.set(
        "destination.bigquery.credentials",
        project_id="analytics",
        client_email="loader@example.com",
        private_key="the-private-key",
    )
    ports = ["--rest-port", str(port), "--grpc-port", str(free_port())]
    command = [sys.executable, "-m", "bqemulator", "start", "--ephemeral", *ports]
    with serving(command, port, env=environment):
        yield


def test_rows_load_whole_and_a_ledger_that_loses_digits_is_refused(project, simulator, emulator):
    soniox = simulator.apis["soniox"]
    soniox.add(ago(days=1), cost_usd="1.0000000001")
    soniox.add(ago(minutes=20), cost_usd="2")
    project.set("sources.soniox", **simulator.settings("soniox"), start_date=ago(days=2).date())
    project.run("sync", code=1)
    soniox.add(ago(minutes=10), cost_usd="3")  # the one before is read again with it

    refused = project.run("sync", code=1).output

    assert "the raw tables' costs add up to 6.0000000001" in refused
    raw = project.json("sql", "SELECT cost_usd FROM usage.soniox_usage_logs ORDER BY 1")
    assert [row["cost_usd"] for row in raw] == [Decimal("1.0000000001"), 2, 3]
    assert project.json("report", code=1)["ledger_behind"][0]["cause"] == "build_failed"
