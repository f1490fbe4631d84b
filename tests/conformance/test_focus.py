"""The FinOps Foundation's validator on a FOCUS export."""

import re
import subprocess

import pytest

from tests.support.bills import charge, import_rows
from tests.support.ledger import load_scenario
from tests.support.months import CONTRACTS
from tests.support.project import REPOSITORY

ENVIRONMENT = REPOSITORY / ".venv-conformance"
# Without them it skips every rule that has a condition.
CRITERIA = (
    *("ACCOUNT_NAMING_SUPPORTED", "MULTIPLE_BILLING_ACCOUNT_TYPES_SUPPORTED"),
    *("PUBLIC_PRICE_LIST_SUPPORTED", "UNIT_PRICING_SUPPORTED", "USAGE_MEASUREMENT_SUPPORTED"),
)
# "InvoiceId MUST be null" and "MUST NOT be null" are both checked, whatever their conditions.
# So is that a purchase has no effective cost, which holds only for one that prepays usage.
UNCONDITIONAL = {"InvoiceId-C-005-C", "EffectiveCost-C-005-C"}


@pytest.mark.parametrize(
    ("name", "timezone"), [("focus.csv", "UTC"), ("focus.parquet", "Asia/Kolkata")]
)
def test_only_rules_whose_conditions_it_ignores_fail(project, cases, name, timezone):
    project.set("usagehouse", timezone=timezone)
    rows = "soniox,,fee,,5,USD,,\nsoniox,,discount,,5,,,\nsybilion,,minimum,,900,EUR,,"
    project.write("contracts.csv", CONTRACTS + rows)
    load_scenario(project, cases)
    kinds = {"Usage": 5, "Purchase": 40, "Tax": 3, "Credit": -2, "Adjustment": 1}
    used = {"ConsumedQuantity": 2, "ConsumedUnit": "GB"}
    import_rows(
        project, [charge("2026-03-01", n, ChargeCategory=k, **used) for k, n in kinds.items()]
    )
    project.run("export", "--format", "focus", "--out", name)
    # The validator looks for its rules below the working folder.
    [package] = ENVIRONMENT.glob("lib/*/site-packages/focus_validator")
    (project.folder / "focus_validator").symlink_to(package)

    options = ["--data-file", name, "--validate-version", "1.2", "--block-download"]
    options += ["--applicability-criteria", ",".join(CRITERIA)]
    output = subprocess.check_output([ENVIRONMENT / "bin/focus-validator", *options], text=True)

    # It exits 0 on failure too.
    passed, failed = map(int, re.search(r"Pass: (\d+) \| Fail: (\d+)", output).groups())
    assert set(re.findall(r"(\S+): FAIL", output)) == UNCONDITIONAL
    assert failed == len(UNCONDITIONAL)
    assert passed > 200
