"""Runs the Dagster recipe exactly as the docs show it."""

import re

import pytest

from tests.support.cases import assert_exact
from tests.support.project import REPOSITORY, ago


@pytest.fixture
def job(project):
    import dagster

    page = (REPOSITORY / "docs/scheduling.md").read_text()
    [recipe] = [
        code for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "dagster" in code
    ]
    module = {}
    exec(recipe.replace("delay=60", "delay=0"), module)
    dagster.Definitions.validate_loadable(module["defs"])
    [schedule] = module["defs"].schedules
    assert schedule.default_status == dagster.DefaultScheduleStatus.RUNNING
    return module["defs"].resolve_job_def("sync_usage")


def test_it_loads_and_reports_the_rows(job, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))

    [event] = job.execute_in_process().get_asset_materialization_events()

    assert_exact(soniox)
    assert event.materialization.metadata["soniox/default"].value == 1


def test_a_failed_account_fails_the_run_after_its_retries(job, case):
    soniox = case("soniox", api_key="a-wrong-key")

    assert not job.execute_in_process(raise_on_error=False).success
    assert len(soniox.requests()) == 3
