from datetime import date, timedelta
from decimal import Decimal

import pytest

from tests.support.ledger import assert_roll_ups_match
from tests.support.months import APRIL, CONTRACTS, MARCH, MAY, bill, last_month, set_today
from tests.support.sharing import borne


def by_contract(project, by="usage_month, meter"):
    query = f"""
        SELECT {by}, sum(reporting_cost)
        FROM (SELECT *, date_trunc('month', usage_date)::date AS usage_month FROM daily_usage)
        WHERE cost_basis = 'contract' GROUP BY ALL
    """
    return {row[:-1]: row[-1] for row in project.query(query)}


@pytest.mark.quick
def test_the_lines_follow_the_usage_the_calendar_and_the_file(project):
    set_today(project, "2026-04-30")
    project.set("usagehouse.units_per_usd", xts=4)
    rows = (
        "llm,,minimum,,500,USD,2026-03,\nLLM,,discount,,10%,,,\nnotes,,fee,Team,80,XTS,2026-04,\n"
    )
    project.write("contracts.csv", CONTRACTS + rows)
    project.write("allocations.csv", "split_by\ncost\n")
    usage = (
        "day,customer,cost\n2026-03-02,a,100\n2026-03-31,b,100\n2026-04-01,a,30\n2026-04-09,b,10\n"
    )

    assert "nothing has been loaded from a provider 'notes'" in bill(project, usage).stderr

    expected = {(MARCH, "discount"): -20, (MARCH, "minimum"): 320}
    expected |= {(APRIL, "discount"): -4, (APRIL, "fee"): 20}
    assert by_contract(project) == expected
    # A month's charges are split by all of it, and a day's discount by that day.
    assert borne(project) == {"a": 90 + 160 + 27 + 15, "b": 90 + 160 + 9 + 5}
    assert_roll_ups_match(project)

    set_today(project, "2026-05-01")
    bill(project, "day,cost\n2026-03-15,400\n", "--add")

    del expected[MARCH, "minimum"]
    expected |= {(MARCH, "discount"): -60, (APRIL, "minimum"): 464, (MAY, "fee"): 20}
    assert by_contract(project) == expected
    assert set(by_contract(project, "meter, charge_type")) == {
        *(("discount", "credit"), ("fee", "purchase"), ("minimum", "purchase"))
    }

    project.write("contracts.csv", CONTRACTS)
    project.sync()

    assert project.query("SELECT provider, sum(cost) FROM monthly_spend GROUP BY 1") == [
        ("llm", 640)
    ]


@pytest.mark.duckdb_only
def test_the_projection_the_budgets_and_the_prepayments_know_what_is_to_come(project):
    set_today(project, "2026-04-11")
    project.set("usagehouse.budgets", llm=450)
    rows = [
        *(
            "llm,,minimum,,400,USD,2026-04,",
            "llm,,discount,,20,,,",
            "llm,,fee,,150,USD,2026-04-21,",
        ),
        *("gpu,,prepaid,,1000,USD,2026-03,2026-12", "gpu,,prepaid,next,3000,USD,2026-04,2027-01"),
    ]
    days = "".join(f"{MARCH + timedelta(days=n)},10\n" for n in range(41))
    bill(project, f"day,cost\n{days}", provider="gpu")
    project.write("contracts.csv", CONTRACTS + "\n".join(rows))
    bill(project, f"day,cost\n{days}")

    report = project.json("report")

    assert report["total"] == 80 + 100
    projected = {row["provider"]: row["projected_cost"] for row in report["providers"]}
    assert projected == {"llm": 400 + 50, "gpu": 300}
    assert [(b["spent"], b["projected"]) for b in report["budgets"]] == [(80, 450)]
    first, second = report["commitments"]
    assert (first["used"], first["runs_out_on"]) == (410, str(MARCH + timedelta(days=99)))
    unused = 3000 - 10 * ((date(2027, 2, 1) - MARCH).days - 100)
    assert (second["used"], second["lapses"], second["runs_out_on"]) == (0, unused, None)
    assert "630.00 USD will lapse on 2027-01-31" in project.run("report").stdout


@pytest.mark.duckdb_only
def test_a_contract_follows_a_renamed_account_and_hides_no_unloaded_days(project, case):
    first = last_month()
    soniox = case("soniox", start_date=(first + timedelta(days=9)).date())
    soniox.add(first + timedelta(days=12), cost_usd="30")
    project.write(
        "contracts.csv", f"{CONTRACTS}soniox,Default,fee,,5,USD,{first:%Y-%m},{first:%Y-%m}"
    )
    project.sync()

    project.run("accounts", "rename", "soniox/default", "europe")

    assert by_contract(project, "account") == {("europe",): 5}
    report = project.json("report", "--month", "last")
    assert report["total"] == Decimal(35)
    assert any("Not loaded" in note for note in report["notes"])


@pytest.mark.duckdb_only
def test_a_fee_on_the_bill_counts_once_and_a_mistake_keeps_the_contracts(project):
    project.write("contracts.csv", f"{CONTRACTS}llm,,fee,,99,USD,2026-03,2026-04")

    said = bill(project, "day,product,type,cost\n2026-03-01,Plan,Subscription fee,99\n").stderr

    assert "not added again" in said
    assert by_contract(project) == {(APRIL, "fee"): 99}
    assert "not added again" in project.run("report", "--month", "2026-03").stdout
    project.write("contracts.csv", f"{CONTRACTS}sonix,,fee,,99,USD,2026-03,2026-04")
    assert "Did you mean 'soniox'?" in project.run("sync", code=2).stderr
    assert by_contract(project) == {(APRIL, "fee"): 99}


@pytest.mark.duckdb_only
def test_other_files_that_have_the_usual_names_stop_no_sync(project):
    project.write("invoices.csv", "customer,date,total\nAcme,2026-03-01,5\n")
    project.write("contracts.csv", "customer,signed,amount\nAcme,2026-03-01,5\n")

    assert "not read as the invoices" in bill(project, "day,cost\n2026-03-01,1\n").stderr
    project.set("usagehouse", contracts="contracts.csv")
    assert "lacks the columns provider, kind" in project.run("sync", code=2).stderr
