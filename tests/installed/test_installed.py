"""Usagehouse installed outside the checkout, run from a folder with its own `sources/`."""

import os
import subprocess
import sys

import pytest

from tests.support.cases import assert_exact
from tests.support.project import REPOSITORY
from usagehouse.pipelines.reporting.page import chart_library

# Taken before the tests isolate it: pip's settings and cache are under the real home.
ENVIRONMENT = dict(os.environ)


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", folder / "venv", env=ENVIRONMENT)
    return folder


@pytest.fixture(params=["wheel", "git"])
def usagehouse(request, environment):
    """The git URL installs the last commit, and the wheel the working tree."""
    package = f"git+{REPOSITORY.as_uri()}"
    if request.param == "wheel":
        build = [sys.executable, "-m", "build", "--outdir", environment, REPOSITORY]
        run(*build, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
        [package] = environment.glob("*.whl")
    pip, pins = environment / "venv/bin/pip", REPOSITORY / "requirements/dev.txt"
    run(pip, "uninstall", "--quiet", "--yes", "usagehouse", env=ENVIRONMENT)
    run(pip, "install", "--quiet", "--constraint", pins, package, env=ENVIRONMENT)
    return environment / "venv/bin/usagehouse"


def test_demo_and_sync(usagehouse, project, core_cases, monkeypatch):
    for package in ("sources", "pipelines", "."):
        project.write(f"{package}/__init__.py", "raise SystemExit('the wrong package ran')")
    monkeypatch.setenv("PYTHONPATH", str(project.folder))
    for case in core_cases:
        case.api.seed(5, scale=0.2)

    run(usagehouse, "demo")
    run(usagehouse, "sync")

    page = (project.folder / "usagehouse-demo.html").read_text("utf-8")
    assert chart_library() in page  # so every licence was installed too
    [static] = usagehouse.parents[1].glob("lib/*/site-packages/usagehouse/pipelines/web/static")
    assert {file.name for file in static.iterdir()} == {
        file.name for file in REPOSITORY.glob("pipelines/web/static/*")
    }
    assert_exact(*core_cases)
    project.database = project.folder / "usagehouse-demo.duckdb"
    assert project.value("SELECT count(*) FROM sync_runs WHERE rows_added > 0") >= 5
