"""BI tools' drivers are older than the DuckDB that writes the file."""

import subprocess
from decimal import Decimal

from tests.support.ledger import load_scenario
from tests.support.project import REPOSITORY

READER = """
import sys, duckdb
assert duckdb.__version__.startswith("1.")
offline = {"autoinstall_known_extensions": False}
with duckdb.connect(sys.argv[1], read_only=True, config=offline) as file:
    for model in ("usage_records", "daily_usage", "monthly_spend"):
        print(file.sql(f"SELECT sum(reporting_cost) FROM usage.{model}").fetchone()[0])
"""


def test_an_older_client_reads_the_same_ledger(project, cases):
    load_scenario(project, cases)
    python = REPOSITORY / ".venv-conformance/bin/python"

    totals = subprocess.check_output([python, "-c", READER, project.database], text=True).split()

    expected = project.value("SELECT sum(reporting_cost) FROM usage_records")
    assert list(map(Decimal, totals)) == [expected] * 3
