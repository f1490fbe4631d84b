"""The sources without the rest of Usagehouse."""

import importlib
import shutil
import subprocess
import sys
from decimal import Decimal

import dlt
import pytest

from tests.support.cases import assert_exact
from tests.support.project import REPOSITORY, ago, midnight
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.registry import IN_PYTHON
from usagehouse.sources.soniox import soniox_source

SOURCES = [
    getattr(importlib.import_module(f"usagehouse.sources.{name}"), f"{name}_source")
    for name in IN_PYTHON
]


def run(project, *sources):
    destination = dlt.destinations.duckdb(str(project.database))
    pipeline = dlt.pipeline("mine", "dlt-work", destination=destination, dataset_name="usage")
    pipeline.run(list(sources))
    pipeline.deactivate()


@pytest.mark.slow
def test_each_source_is_incremental_in_a_users_pipeline(project, cases):
    for case in cases:
        case.api.seed(20, scale=0.1)
    withdrawn = cases[1].add(ago(hours=5), voice_id="withdrawn")
    run(project, *(source() for source in SOURCES))
    assert_exact(*cases)

    for file in filter(lambda path: path.is_file(), (project.folder / "dlt-work").rglob("*")):
        assert b"simulated-" not in file.read_bytes(), file
    shutil.rmtree("dlt-work")
    cases[1].api.withdraw(withdrawn)
    first_requests = {case: len(case.simulator.log) for case in cases}
    for case in cases:
        case.add(ago(minutes=30))
        case.simulator.log.clear()
    run(project, *(source() for source in SOURCES))

    assert_exact(*cases)
    assert sum(len(case.simulator.log) for case in cases if not case.is_daily) <= 20
    # The other three read all of so short a history again, because it may still be restated.
    for case in (case for case in cases if case.provider in ("deepgram", "elevenlabs")):
        assert len(case.simulator.log) < first_requests[case]


def test_arguments_replace_settings_and_types_outlive_the_working_folder(project, simulator):
    api = simulator.apis["soniox"]
    options = {**simulator.settings("soniox"), "start_date": midnight(2), "account": "eu"}
    api.add(ago(days=1), retries=1)
    run(project, soniox_source(**options))

    shutil.rmtree("dlt-work")
    api.add(ago(minutes=2), retries="n/a")
    api.add(ago(minutes=1), retries=Decimal("1.5"), cost_usd="free")
    run(project, soniox_source(**options))

    query = "SELECT account, retries, retries__v_text FROM soniox_usage_logs ORDER BY end_time"
    assert project.query(query) == [("eu", 1, None), ("eu", None, "n/a")]
    assert project.value("SELECT reason FROM rejected_records") == "cost_usd is unusable: free"


def test_a_stray_variable_configures_nothing(project, simulator, monkeypatch):
    monkeypatch.setenv("API_KEY", simulator.apis["soniox"].key)
    monkeypatch.setenv("BASE_URL", simulator.url)

    with pytest.raises(SettingsError, match="set SONIOX_API_KEY"):
        soniox_source()
    with pytest.raises(SettingsError, match="Did you mean 'api_key'"):
        soniox_source(apikey="something")


@pytest.mark.slow
def test_the_folder_works_when_copied_into_another_project(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    shutil.copytree(REPOSITORY / "sources", "vendored")
    script = """
import sys, dlt
sys.modules["usagehouse"] = None
from vendored.soniox import soniox_source
pipeline = dlt.pipeline("usagehouse", "dlt-work", destination="duckdb", dataset_name="usage")
pipeline.run(soniox_source())
"""
    subprocess.run([sys.executable, "-c", script], check=True)

    assert_exact(soniox)
