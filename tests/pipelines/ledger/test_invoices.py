from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.bills import charge, import_rows
from tests.support.months import CONTRACTS, INVOICES, bill, failures, last_month
from usagehouse.pipelines.ledger.rules.invoices import INVOICES as RULE_FILE
from usagehouse.pipelines.ledger.rules.rule_file import Reading
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.registry import BUILT_IN


def checks(project):
    rows = project.rows("SELECT * FROM invoice_checks")
    return {row["invoice_ids"] or f"{row['account']} {row['usage_month']:%m}": row for row in rows}


@pytest.mark.quick
def test_each_is_compared_in_its_currency_and_net_of_tax_on_both_sides(project):
    project.set("usagehouse.units_per_usd", xts=4)
    rows = """\
rounded,Usage,USD,100.004
rounded,VAT,USD,19
cent,Usage,USD,100.004
noted,Usage,USD,80
foreign,Usage,USD,25
both,Usage,USD,7
both,Usage,XTS,9
unbilled,Usage,USD,3"""
    lines = "".join(f"2026-03-15,{row}\n" for row in rows.splitlines())
    bill(project, f"day,account,type,currency,cost\n{lines}2026-02-15,rounded,Usage,USD,1\n")
    project.write(
        "invoices.csv",
        f"""{INVOICES}\
llm,Rounded,2026-03,R,USD,119.00,19.00
llm,cent,March 2026,C,USD,100.01,
llm,noted,2026-03,N1,USD,"$1,100.00",100
llm,noted,01/03/2026,N2,USD,"(1,012.00)",-92
llm,foreign,2026-03,F,XTS,100,0
llm,both,2026-03,B1,USD,7,0
llm,both,2026-03,B2,XTS,9,0
llm,rounded,2026-04,EMPTY,USD,5,0
""",
    )
    project.sync()

    found = checks(project)
    assert {name: (row["status"], row["difference"]) for name, row in found.items()} == {
        "R": ("tied", Decimal("-0.004")),
        "C": ("different", Decimal("0.006")),
        **dict.fromkeys(["N1, N2", "F", "B1", "B2"], ("tied", 0)),
        "EMPTY": ("different", 5),
        "unbilled 03": ("missing", None),
    }
    assert "nothing for it" in found["EMPTY"]["explanation"]
    reported = project.json("report", "--month", "2026-03")["invoices"]
    assert [row["status"] for row in reported].count("tied") == 5

    bill(project, "day,account,cost\n2026-04-15,rounded,5\n", "--add")
    assert checks(project).keys() == found.keys()
    assert checks(project)["EMPTY"]["status"] == "tied"
    project.write("invoices.csv", f"{INVOICES}llm,,2026-04,ALL,USD,5,\n")
    project.sync()
    assert list(checks(project)) == ["ALL"]


def test_a_bills_own_periods_and_a_prepayment_are_followed(project):
    project.write("contracts.csv", f"{CONTRACTS}llm,,prepaid,,100,USD,2026-03,2026-05\n")
    months = {"03": (10, 100), "04": (21, 0), "05": (0, 0)}
    rows = (
        f"{name},,2026-{month},{name}{month},USD,{total},\n"
        for month, totals in months.items()
        for name, total in zip(("aws", "llm"), totals, strict=True)
    )
    project.write("invoices.csv", INVOICES + "".join(rows))
    late = charge("2026-04-02", 1, ChargePeriodStart="2026-03-30T00:00:00Z")
    bill(project, "day,cost\n2026-03-05,30\n2026-04-05,40\n")
    import_rows(project, [charge("2026-03-02", 10), charge("2026-04-02", 20), late])

    found = checks(project)

    assert {row["status"] for row in found.values()} == {"tied"}
    assert "-1.00 USD that the bill puts in another month" in found["aws03"]["explanation"]
    assert "+100.00 USD for what is paid in advance" in found["llm03"]["explanation"]

    again = "llm,,2026-04,AGAIN,USD,40,\naws,,2026-03,LOW,USD,4,\naws,,2026-04,HIGH,USD,27,\n"
    project.write("invoices.csv", INVOICES + again)
    project.sync()

    found = checks(project)
    assert (found["AGAIN"]["status"], found["AGAIN"]["difference"]) == ("different", 40)
    assert "March differs the other way" in found["HIGH"]["explanation"]
    assert "time zone" not in found["LOW"]["explanation"]


def test_a_tie_ends_at_half_a_cent_an_invoice_and_no_cause_is_named_that_does_not_fit(project):
    near_the_edge = {"02-28": 1, "03-15": 100, "03-31": 5, "04-01": 3}
    accounts = {  # the ledger's costs, each invoice's total and tax, and what is to be said
        "half": ({"03-15": "100.005"}, ["100.01,"], "tied"),
        "pair": ({"03-15": "100.008"}, ["50,", "50,"], "tied"),
        "cent": ({"03-15": "100.01"}, ["50,", "50,"], None),
        "gross": ({"03-15": 119}, ["119,19"], "The difference is the invoice's tax"),
        "taxed": ({"03-15": 150}, ["119,19"], None),
        "stops": ({"03-05": 1, "03-20": 1}, ["9,"], "account stops is dated 2026-03-20"),
        "edge": (near_the_edge, ["108,"], "within the cost of a day at the month's edge"),
        "far": (near_the_edge, ["109,"], None),
        "twice": ({"02-15": 10, "03-15": 10}, ["20,"], None),
        "later": ({"04-15": 1}, ["1,"], "The ledger has nothing for it in that month"),
    }
    lines = ["2026-03-15,unbilled,3", "2026-03-16,unbilled,4", "2026-03-15,free,0"]
    invoices = ["llm,twice,2026-02,FEB,USD,6,"]
    for name, (costs, totals, _) in accounts.items():
        lines += [f"2026-{day},{name},{cost}" for day, cost in costs.items()]
        invoices += [f"llm,{name},2026-03,{name}{n},USD,{row}" for n, row in enumerate(totals)]
    project.write("invoices.csv", INVOICES + "\n".join(invoices))
    bill(project, "\n".join(["day,account,cost", *lines]))

    rows = project.rows("SELECT * FROM invoice_checks WHERE usage_month = DATE '2026-03-01'")
    found = {row["account"]: row for row in rows}

    assert found.pop("unbilled")["ledger"] == 7
    assert found.keys() == accounts.keys()
    for name, (_, _, said) in accounts.items():
        status, explanation = found[name]["status"], found[name]["explanation"]
        assert (status == "tied") == (said == "tied"), name
        assert explanation is None if said in (None, "tied") else said in explanation, name


def test_what_might_explain_a_difference_is_named(project, case):
    first, day = last_month(), timedelta(days=1)
    project.set("usagehouse", timezone="Asia/Tokyo")
    soniox = case("soniox", start_date=(first - 3 * day).date())
    supertone = case("supertone", start_date=(first + 5 * day).date())
    soniox.add(first - timedelta(hours=1), cost_usd="7")
    soniox.add(first + 9 * day, cost_usd="100")
    supertone.add(first + 9 * day, model="priced", minutes_used=10)
    supertone.add(first + 9 * day, model="other", minutes_used=10)
    card = (
        "provider,meter,product,price,unit,currency\nsupertone,generated_audio,priced,1,minute,USD"
    )
    project.write("rates.csv", card)
    project.sync()
    month = f"{first:%Y-%m}"
    project.write(
        "invoices.csv", f"{INVOICES}soniox,,{month},S-1,USD,100,\nsupertone,,{month},T-1,USD,25,"
    )

    unpriced, zone, others = failures(project, month, "--dry-run")

    assert "supertone has 600 seconds of generated_audio unpriced" in unpriced
    assert "S-1 of soniox bills 100.00 USD" in zone
    assert "7.00 USD less" in zone
    assert "ties if the month is counted in the time zone UTC" in zone
    for cause in (
        "15.00 USD more",
        "1 of its records",
        "never loaded for 1 to 6",
        "10.00 USD is estimated",
    ):
        assert cause in others


@pytest.mark.duckdb_only
@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (["2026-04-03,A,USD,5,"], "is not a month"),
        (["2026-03,,USD,5,"], "invoice_id.*empty"),
        (["2026-03,A,USD,5,19"], "a part of the total"),
        (["2026-03,A,USD,-119,19"], "negative like it"),
        (["2026-03,A,USD,100,19%"], "is not an amount"),
        (["2026-03,A,USD,5,", "2026-03,A,USD,5,"], "line 2 and line 3 are both the invoice A"),
    ],
)
def test_a_row_in_doubt_is_refused(project, rows, complaint):
    path = project.write("invoices.csv", INVOICES + "".join(f"soniox,,{row}\n" for row in rows))

    with pytest.raises(SettingsError, match=complaint):
        RULE_FILE.read(path, Reading(BUILT_IN, None, (), pytest.fail))
