import json
import os
import subprocess
import sys
from decimal import Decimal
from functools import cache

import pytest

from tests.support.destinations import LakeProject, PostgresProject
from tests.support.project import REPOSITORY, Project

# Taken before the tests isolate it: pip's settings and cache are under the real home.
ENVIRONMENT = dict(os.environ)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """For a commit, gives a function that runs a command with that release's own code."""

    @cache
    def release(commit):
        folder = tmp_path_factory.mktemp("release")
        package = f"git+{REPOSITORY.as_uri()}@{commit}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
        subprocess.run([*pip, package], check=True, env=ENVIRONMENT, capture_output=True)

        def python(*arguments):
            environment = os.environ | {"PYTHONPATH": str(folder)}
            command = [sys.executable, *arguments]
            return subprocess.run(command, env=environment, capture_output=True, text=True)

        def run(*arguments):
            done = python("-m", "usagehouse", *arguments, "--json")
            assert done.returncode in (0, 3), done.stdout + done.stderr
            return json.loads(done.stdout, parse_float=Decimal)

        origin = python("-c", "import usagehouse.pipelines as p; print(p.__file__)").stdout
        assert origin.startswith(str(folder))
        return run

    return release


@pytest.fixture(params=["duckdb", "postgres", "lake"])
def project(request, tmp_path, monkeypatch):
    if request.param == "postgres":
        return PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
    return (LakeProject if request.param == "lake" else Project)(tmp_path, monkeypatch)
