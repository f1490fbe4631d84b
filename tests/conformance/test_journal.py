"""hledger reads two months' journals."""

import csv
import os
import subprocess
from decimal import Decimal

from tests.support.months import CONTRACTS, bill

# Each line becomes a transaction against `clearing`, which ends at zero only if all balance.
RULES = """\
skip 1
fields date, code, account1, amount1-in, amount1-out, currency, description
account2 clearing
"""


def test_it_agrees_on_the_balances(project):
    project.set("usagehouse.journal.debit", tax="Assets:VAT", purchase="Expenses:Plans, seats")
    project.write("contracts.csv", f"{CONTRACTS}llm,,fee,,20,USD,2026-03,2026-04\n")
    rows = [f"2026-03-05,Müller {n},Usage,1000.334" for n in range(3)]
    rows += ["2026-03-05,a,Tax,19", "2026-03-05,a,Credit,-4"]
    bill(project, "day,account,type,cost\n" + "\n".join(rows))
    project.run("close", "2026-03")
    bill(project, "day,account,cost\n2026-03-09,a,-2.5\n2026-04-09,a,8\n", "--add")
    project.run("close", "2026-04")
    for month in ("03", "04"):
        project.run(
            "export", "--format", "journal", "--month", f"2026-{month}", "--out", f"{month}.csv"
        )
    command = [
        "hledger",
        "-f",
        "03.csv",
        "-f",
        "04.csv",
        "--rules-file",
        project.write("rules", RULES),
    ]

    output = subprocess.check_output(
        [*command, "balance", "--empty", "-O", "csv"],
        text=True,
        env=os.environ | {"LC_ALL": "C.UTF-8"},
    )

    _, *lines = csv.reader(output.splitlines())
    assert {account: Decimal(amount.removeprefix("USD")) for account, amount in lines} == {
        "Assets:VAT": 19,
        "Expenses:AI services": Decimal("3002.50"),
        "Expenses:Plans, seats": 40,
        "Liabilities:Accounts payable": Decimal("-3061.50"),
        **{"clearing": 0, "total": 0},
    }
