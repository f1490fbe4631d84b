"""Runs dbt on sources.yml and the example model, set up as docs/dbt.md says."""

import json
import os
import re
import shutil
import subprocess
import uuid
from datetime import datetime, timedelta
from decimal import Decimal
from urllib.parse import urlsplit

import duckdb
import pytest
import yaml

from tests.support.destinations import PostgresProject
from tests.support.project import REPOSITORY, Project, ago, midnight

DBT = REPOSITORY / ".venv-dbt/bin/dbt"
PAGE = (REPOSITORY / "docs/dbt.md").read_text()
QUIET = {"DBT_SEND_ANONYMOUS_USAGE_STATS": "false", "DO_NOT_TRACK": "1"}
MODELS = ("usage_records", "daily_usage", "monthly_spend")


def block(language):
    [code] = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return code


def usual_name(sql_type):
    """Microseconds are the default, and DuckDB's parser knows the other synonyms."""
    return str(duckdb.sqltype(sql_type.replace("timestamp(6)", "timestamp")))


class Dbt:
    """An analyst's project, in the folder of a warehouse that has been synced."""

    def __init__(self, project):
        self.project, self.options = project, []
        self.on_postgres = isinstance(project, PostgresProject)
        project.write("dbt_project.yml", "name: analytics\nprofile: analytics\n")
        (project.folder / "models").mkdir()
        for name in ("sources.yml", "spend_by_provider.sql"):
            shutil.copy(REPOSITORY / "integrations/dbt" / name, project.folder / "models")
        if self.on_postgres:
            project.write("profiles.yml", self._analysts_profile())
        else:
            project.write("profiles.yml", block("yaml"))
            self.options = ["--vars", "usagehouse_database: usagehouse"]

    def _analysts_profile(self):
        role, url = f"analyst_{uuid.uuid4().hex}", urlsplit(self.project.url)
        self.project.execute(f"""
            CREATE ROLE {role} LOGIN PASSWORD 'the-password';
            CREATE SCHEMA analytics AUTHORIZATION {role};
            {block("text").replace("analyst", role)}
        """)
        output = {"type": "postgres", "host": url.hostname, "port": url.port, "user": role}
        output |= {"password": "the-password", "dbname": url.path[1:], "schema": "analytics"}
        return yaml.dump({"analytics": {"target": "it", "outputs": {"it": output}}})

    def run(self, *arguments, code=0):
        result = subprocess.run(
            [DBT, *arguments, *self.options],
            env=os.environ | QUIET,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert result.returncode == code, result.stdout + result.stderr

    def artifact(self, name):
        return json.loads((self.project.folder / f"target/{name}.json").read_text())

    def freshness(self, code):
        """The status and the time, which all tables must share."""
        self.run("source", "freshness", code=code)
        results = self.artifact("sources")["results"]
        assert {r["unique_id"].split(".")[-1] for r in results} >= {*MODELS, "ledger_status"}
        [(status, time)] = {(r["status"], r["max_loaded_at"]) for r in results}
        return status, datetime.fromisoformat(time)

    def query(self, columns, rest):
        if self.on_postgres:
            return self.project.execute(f"SELECT {columns} FROM analytics.{rest}")
        with duckdb.connect("analytics.duckdb", read_only=True) as connection:
            return connection.execute(f"SELECT {columns} FROM {rest}").fetchall()


@pytest.fixture(params=["duckdb", "postgres"])
def project(request, tmp_path, monkeypatch):
    if request.param == "postgres":
        return PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
    return Project(tmp_path, monkeypatch)


def test_the_example_model_equals_the_report(project, case):
    day = midnight(2)
    noon = day + timedelta(hours=12)
    project.write(
        "rates.csv", "provider,meter,price,unit,currency\nsupertone,generated_audio,6,hour,USD"
    )
    soniox = case("soniox")
    soniox.add(noon, cost_usd="1.0000000001")
    soniox.add(noon, cost_usd="2.25")
    soniox.add(noon - timedelta(days=32), cost_usd="40")
    case("supertone").add(noon, minutes_used=30)
    case("sybilion").add(noon, eur_cents_charged=45)  # converted, so it has many decimals
    case("iqra").add(noon)
    project.sync()
    dbt = Dbt(project)

    dbt.run("run")

    rows = dbt.query(
        "provider, spend, estimated_spend, unpriced_records",
        f"spend_by_provider WHERE usage_month = '{day:%Y-%m}-01'",
    )
    built = {provider: tuple(figures) for provider, *figures in rows}
    assert built["soniox"] == (Decimal("3.2500000001"), 0, 0)
    assert built["supertone"] == (3, 3, 0)
    assert built["iqra"] == (None, 0, 1)
    report = project.json("report", "--month", f"{day:%Y-%m}")
    assert sum(spend or 0 for spend, *_ in built.values()) == report["total"]


def test_dbts_docs_describe_every_column_that_it_finds(project, case):
    case("soniox")
    project.sync()
    dbt = Dbt(project)

    dbt.run("docs", "generate")

    for model in MODELS:
        name = f"source.analytics.usagehouse.{model}"
        found = dbt.artifact("catalog")["sources"][name]["columns"]
        declared = dbt.artifact("manifest")["sources"][name]["columns"]
        assert [(c["name"], usual_name(c["data_type"])) for c in declared.values()] == [
            (c["name"], usual_name(c["type"])) for c in found.values()
        ]
        assert declared["reporting_cost"]["description"].endswith("Sum this one.")


def test_freshness_passes_without_recent_usage(project, cases):
    started = ago(hours=1)  # Supertone is read by whole hours
    cases[0].add(ago(days=20))
    project.sync()

    status, time = Dbt(project).freshness(code=0)

    assert status == "pass"
    assert started <= time <= ago()


def test_freshness_fails_for_one_account_that_is_behind_until_it_is_retired(project, case):
    case("soniox").add(ago(minutes=1))
    case("sybilion")
    project.sync()
    then = ago(hours=27)  # in place of a day's wait
    project.execute(f"UPDATE sync_cursors SET read_until = '{then}' WHERE provider = 'sybilion'")
    dbt = Dbt(project)

    assert dbt.freshness(code=1) == ("error", then)

    project.run("accounts", "retire", "sybilion/default")
    assert dbt.freshness(code=0)[0] == "pass"


def test_freshness_fails_for_an_account_that_was_never_read(project, case):
    case("soniox").add(ago(minutes=1))
    case("sybilion", api_key="a-wrong-key")
    project.sync(code=1)

    status, time = Dbt(project).freshness(code=1)

    assert (status, time.year) == ("error", 1970)


def test_freshness_leaves_out_a_second_name_for_an_account(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    project.sync()
    soniox.move_to("again")
    assert project.sync(code=1)["soniox/again"]["status"] == "failed"

    assert Dbt(project).freshness(code=0)[0] == "pass"
