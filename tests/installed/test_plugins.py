"""A package adds a provider through an entry point."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.bills import totals
from tests.support.project import REPOSITORY, ago

# Taken before the tests isolate it: pip's settings and cache are under the real home.
ENVIRONMENT = dict(os.environ)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(REPOSITORY / "integrations/plugin", folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder / "site", source]
    subprocess.run(pip, check=True, env=ENVIRONMENT)
    return folder / "site"


def its_own_tests(project, site, *options):
    test = shutil.copy(REPOSITORY / "integrations/plugin/test_wavelet.py", project.folder)
    paths = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-m", "pytest", "-q", test, *options]
    return subprocess.run(
        command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    ).stdout


def changed(project, installed, old, new):
    site = shutil.copytree(installed, project.folder / "site", ignore=lambda *_: ["__pycache__"])
    module = site / "usagehouse_wavelet.py"
    assert old in module.read_text()
    module.write_text(module.read_text().replace(old, new))
    return site


def test_it_passes_the_shared_suite_and_would_not_with_a_fault(project, installed):
    assert "6 passed" in its_own_tests(project, installed)

    site = changed(project, installed, 'page["after"]', "None")
    assert "1 failed" in its_own_tests(project, site, "-k", "share_a_time")


@pytest.mark.parametrize(
    ("old", "new", "code", "said"),
    [
        ("import hmac", "import no_such_module", 2, "cannot be loaded: ModuleNotFoundError"),
        ('time = "', 'tiem = "', 2, "Did you mean 'time'?"),
        ("    query = {", "    1 / 0\n    query = {", 1, "ZeroDivisionError"),
    ],
)
def test_a_broken_one_fails_alone(project, case, installed, monkeypatch, old, new, code, said):
    monkeypatch.syspath_prepend(changed(project, installed, old, new))
    monkeypatch.delitem(sys.modules, "usagehouse_wavelet", raising=False)
    (soniox := case("soniox")).add(ago(days=1), cost_usd="2")
    assert "wavelet" not in project.run("sync").output

    project.set("sources.wavelet", api_key="a-wavelet-key", base_url=soniox.simulator.url)
    soniox.add(ago(seconds=1), cost_usd="3")
    run = project.run("sync", code=code)

    assert said in run.stderr
    assert totals(project) == {"soniox": 5}
