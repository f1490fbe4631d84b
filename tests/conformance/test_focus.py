"""The FinOps Foundation's validator on a FOCUS export."""

import re
import subprocess

import pytest

from tests.support.ledger import load_scenario
from tests.support.project import REPOSITORY

ENVIRONMENT = REPOSITORY / ".venv-conformance"
# "InvoiceId MUST be null" and "MUST NOT be null" are both checked, whatever their conditions.
CONTRADICTED = {"InvoiceId-C-005-C"}


@pytest.mark.parametrize(
    ("name", "timezone"), [("focus.csv", "UTC"), ("focus.parquet", "Asia/Kolkata")]
)
def test_only_the_rule_that_cannot_pass_fails(project, cases, name, timezone):
    project.set("usagehouse", timezone=timezone)
    load_scenario(project, cases)
    project.run("export", "--format", "focus", "--out", name)
    # The validator looks for its rules below the working folder.
    [package] = ENVIRONMENT.glob("lib/*/site-packages/focus_validator")
    (project.folder / "focus_validator").symlink_to(package)

    options = ["--data-file", name, "--validate-version", "1.2", "--block-download"]
    output = subprocess.check_output([ENVIRONMENT / "bin/focus-validator", *options], text=True)

    # It exits 0 on failure too.
    passed, failed = map(int, re.search(r"Pass: (\d+) \| Fail: (\d+)", output).groups())
    assert set(re.findall(r"(\S+): FAIL", output)) == CONTRADICTED
    assert failed == 1
    assert passed > 100
