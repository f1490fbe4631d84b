"""What the first release with imports has read is neither doubled nor lost."""

import os
from itertools import count

import pytest

from tests.support.bills import LLM, as_csv, charge, totals
from tests.support.cloud_exports import (
    APRIL,
    aws_overwriting,
    aws_row,
    azure,
    daily,
    table,
)
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import midnight

AWS_MAP = {"period_start": "lineItem/UsageStartDate", "cost": "lineItem/UnblendedCost"}


@pytest.fixture
def release(installed):
    return installed("73b8d19")


@pytest.fixture
def read_by_release(watched, release):
    """That release goes by the files' times, so here they are in order of arrival."""
    clock = count(1_780_000_000)

    def read(*deliveries):
        for files in deliveries:
            watched.land(files)
            for name in files:
                os.utime(watched.project.folder / "exports" / name, (next(clock),) * 2)
            release("sync")
        return watched.total

    return read


def test_imports_and_folders_carry_over(watched, release, read_by_release):
    project = watched.project
    watched.set(watched.REPLACE)
    by_hand = project.write("llm.csv", as_csv(table(3)))
    release("import", by_hand, *LLM)
    runs = (
        aws_overwriting(1, daily(2), daily(4, first=3)),
        azure(2, daily(2, month=APRIL), month=APRIL),
    )
    assert read_by_release(*runs) == 90
    listed = project.json("imports")["imports"]

    assert "corrected" not in watched.sync()
    assert project.json("import", by_hand, *LLM)["status"] == "unchanged"
    assert project.json("imports")["imports"] == listed

    watched.sync(aws_overwriting(2, daily(6)), azure(3, daily(3, month=APRIL), month=APRIL))
    assert totals(project) == {"aws": 90, "llm": 30}
    assert_roll_ups_match(project)


WRONGLY_READ = {
    "parts": ([{f"cur-{n}.csv": daily(10, product=f"p{n}") for n in (1, 2, 3)}], 100, 300),
    "a late run": ([azure(31, daily(31)), azure(2, daily(2, 11))], 22, 310),
    "a part that is left over": (
        [aws_overwriting(1, daily(2), daily(4, first=3)), aws_overwriting(2, daily(6))],
        80,
        60,
    ),
    "a one-off run": (
        [azure(20, daily(20)), azure(21, daily(5), name="once", days=(1, 5))],
        50,
        200,
    ),
    "corrections": (
        [{"bill.csv": daily(30, 300)}, {"credit.csv": [charge("2026-03-09", -7)]}],
        -7,
        8993,
    ),
}


@pytest.mark.parametrize("name", WRONGLY_READ)
def test_a_wrong_choice_is_corrected_and_that_is_said(watched, read_by_release, name):
    deliveries, wrong, right = WRONGLY_READ[name]
    watched.set(watched.REPLACE)
    assert read_by_release(*deliveries) == wrong

    assert "now corrected" in watched.sync()

    assert watched.total == right
    assert watched.project.json("sync")["imports"] == []


def test_a_lost_last_row_is_corrected_and_a_windows_history_stays(watched, read_by_release):
    watched.set(watched.TABLE)
    assert read_by_release({"usage.csv": table(5)}, {"usage.csv": table(4, first=2)}) == 50
    assert "now corrected" in watched.sync()
    assert watched.total == 40


def test_a_file_that_doubled_after_a_rename_counts_once(watched, release, read_by_release):
    watched.set(watched.TABLE)
    read_by_release({"usage.csv": table(3)})
    release("accounts", "rename", "llm/default", "main")
    assert read_by_release({"usage.csv": table(3) + table(4, 5, first=4)}) == 65
    watched.sync()
    assert totals(watched.project, "account") == {"main": 35}


def test_a_clouds_file_that_was_mapped_stays_as_it_is(watched, release, read_by_release):
    project, flags = watched.project, ["--provider", "amazon", "--currency", "USD"]
    flags += (f"--map={column}={header}" for column, header in AWS_MAP.items())
    by_hand = project.write("april.csv", as_csv(daily(3, month=APRIL, row=aws_row)))
    release("import", by_hand, *flags)
    mapped = (f'map.{column} = "{header}"' for column, header in AWS_MAP.items())
    watched.set('provider = "amazon"', 'currency = "USD"', *mapped)
    read_by_release(aws_overwriting(2, daily(2, row=aws_row)))

    for again in (flags, []):
        assert project.json("import", by_hand, *again)["status"] == "unchanged"
    assert project.json("sync")["imports"] == []
    watched.sync(aws_overwriting(3, daily(3, row=aws_row)))
    assert totals(project) == {"amazon": 60}

    watched.set()
    watched.sync()
    assert totals(project) == {"amazon": 30, "aws": 30}


def test_a_bill_that_counted_beside_its_api_counts_once(watched, read_by_release, case):
    case("soniox").add(midnight(3), cost_usd="5")
    names = {"ProviderName": "Soniox", "InvoiceIssuerName": "Soniox, Inc."}
    assert read_by_release({"bill.csv": [charge(midnight(3).date(), 5, **names)]}) == 10
    watched.sync()
    assert watched.total == 5


def test_charge_types_and_rules_carry_over_and_a_lapsed_rate_goes(project, release):
    terms = {"InvoiceId": "INV-7", "EffectiveCost": "2.5E-1"}
    kinds = {"Usage": 1, "Purchase": 20, "Tax": 300}
    focus = [charge("2026-03-01", n, ChargeCategory=kind, **terms) for kind, n in kinds.items()]
    focus.append(charge("2026-03-01", 0.5, BillingCurrency="RUB", **terms))
    report = [aws_row("2026-04-01", -4000) | {"lineItem/LineItemType": "Refund"}]
    used = "--provider=lab", "--map=period_start=day", "--map=quantity=amount"
    project.write("customers.csv", "provider,customer\naws,Acme\n")
    release("import", project.write("focus.csv", as_csv(focus)))
    mapped = (f"--map={column}={header}" for column, header in AWS_MAP.items())
    release(
        "import",
        project.write("cur.csv", as_csv(report)),
        "--provider=cur",
        "--currency=USD",
        *mapped,
    )
    release("import", project.write("used.csv", as_csv(table(1, 5))), *used)
    project.write("rates.csv", "provider,meter,price,unit,currency\nlab,amount,2,unit,USD\n")
    release("sync")
    for name in ("customers.csv", "rates.csv"):
        (project.folder / name).unlink()

    assert "Warning" not in project.run("sync").stderr

    expected = {"usage": 11.5, "purchase": 20, "tax": 300, "credit": -4000}
    assert totals(project, "charge_type") == expected
    assert project.query(
        "SELECT DISTINCT customer, invoice_id, effective_cost, billing_period_end::date::text "
        "FROM usage_records WHERE provider = 'aws'"
    ) == [("Acme", "INV-7", 0.25, "2026-04-01")]
    assert project.json("report", "--month", "2026-03")["unconverted"] == {"RUB": 0.5}
    project.run("verify")


def test_replaced_versions_rules_and_retired_accounts_carry_over(project, release, case):
    soniox = case("soniox")
    soniox.add(midnight(2), cost_usd="2", client_reference_id="acme-1")
    project.write("customers.csv", "subject,customer\nacme-*,Acme\n")
    release("sync")
    release("accounts", "retire", "soniox/default")
    first, second = (
        project.write(f"{cost}.csv", as_csv([charge("2026-03-05", cost, SubAccountId="acme-2")]))
        for cost in ("10", "30")
    )
    release("import", first)
    release("import", second, "--replace")
    listed = release("imports")["imports"]
    (project.folder / "customers.csv").unlink()
    soniox.simulator.log.clear()

    assert project.json("sync")["retired"] == ["soniox/default"]
    assert (soniox.simulator.log, totals(project, "customer")) == ([], {"Acme": 32})
    now = project.json("imports")["imports"]
    assert [{key: new[key] for key in old} for old, new in zip(listed, now, strict=True)] == listed
    resaved = project.write("again.csv", second.read_text().replace("\n", "\r\n"))
    assert project.json("import", resaved)["same_as"] == [2]

    project.run("imports", "undo", 2)
    assert totals(project, "customer") == {"Acme": 12}
    assert_roll_ups_match(project)
