"""Tax, purchases and credits are not usage."""

import csv
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from tests.support.bills import LLM, as_csv, charge, import_rows, totals
from tests.support.cloud_exports import aws_row, azure_row
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight

KEPT = (
    *("ChargeCategory", "ChargeClass", "ChargeFrequency", "EffectiveCost", "InvoiceId"),
    *("InvoiceIssuerName", "BillingPeriodStart", "BillingPeriodEnd", "ConsumedUnit"),
)


def billed(day, cost, category, effective, **cells):
    period = {
        "BillingPeriodStart": "2026-03-05T00:00:00Z",
        "BillingPeriodEnd": "2026-04-05T00:00:00Z",
    }
    terms = {"ChargeCategory": category, "ChargeClass": "", "ChargeFrequency": "Usage-Based"}
    terms |= {"EffectiveCost": effective, "InvoiceId": "INV-7", "ConsumedUnit": ""}
    return charge(day, cost, **period, **terms, InvoiceIssuerName="A Reseller, Ltd") | cells


BILL = [
    billed("2026-03-06", "1.5", "Usage", "2.5E-7", ConsumedQuantity="3", ConsumedUnit="GB"),
    billed("2026-03-07", "0", "Usage", "12.25", ConsumedQuantity="2", ConsumedUnit="10 vCPU-Hours"),
    billed("2026-02-20", "-0.25", "Usage", "-0.25", ChargeClass="Correction"),
    billed("2026-03-05", "4000", "Purchase", "0", ChargeFrequency="Recurring"),
    billed("2026-04-04", "30", "Tax", "30", InvoiceId=""),
    billed("2026-03-09", "-200", "Credit", "-200", ChargeFrequency="One-Time"),
    billed("2026-03-09", "0.01", "Adjustment", "0.01", ChargeFrequency="One-Time"),
]
BY_TYPE = {
    "usage": 1.25,
    "purchase": 4000,
    "tax": 30,
    "credit": -200,
    "adjustment": Decimal("0.01"),
}


def exported(project):
    project.run("export", "--format", "focus", "--out", "focus.csv")
    with (project.folder / "focus.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def terms(rows):
    return {
        Decimal(row["BilledCost"]): [Decimal(row[c]) if "Cost" in c else row[c] for c in KEPT]
        for row in rows
    }


@pytest.mark.quick
def test_a_focus_bill_keeps_its_terms_on_the_way_in_and_out(project):
    import_rows(project, BILL)

    assert totals(project, "charge_type") == BY_TYPE
    assert project.query(
        "SELECT invoice_id, billing_period_start, billing_period_end, effective_cost "
        "FROM usage_records WHERE cost = 1.5"
    ) == [("INV-7", *(datetime(2026, month, 5, tzinfo=UTC) for month in (3, 4)), Decimal("2.5E-7"))]
    assert terms(exported(project)) == terms(BILL)
    assert_roll_ups_match(project)

    project.run("imports", "undo", 1)
    project.run("import", "focus.csv")
    assert terms(exported(project)) == terms(BILL)


def test_an_effective_cost_may_have_been_saved_by_a_spreadsheet(project):
    rows = [
        billed("2026-03-06", "0,5", "Usage", "1,200"),
        billed("2026-03-07", "1", "Usage", "1.000,5"),
    ]
    project.run("import", project.write("bill.csv", as_csv(rows, ";")))
    assert project.value("SELECT sum(effective_cost) FROM usage_records") == Decimal("1001.7")


def test_the_clouds_own_words_and_a_mapped_column(project):
    aws = {"Usage": 1, "SavingsPlanCoveredUsage": 5, "SavingsPlanNegation": -5, "RIFee": 20}
    aws |= {"Tax": 300, "Refund": -4000}
    azure = {"UnusedReservation": 1, "Purchase": 20, "RoundingAdjustment": 300, "Refund": -4000}
    kinds = {"Metered": 1, "Monthly fees": 20, "VAT 19%": 300, "Goodwill": -4000}
    day = "2026-03-01"
    import_rows(project, [aws_row(day, n) | {"lineItem/LineItemType": k} for k, n in aws.items()])
    import_rows(project, [azure_row(day, n) | {"ChargeType": k} for k, n in azure.items()])
    rows = [{"day": day, "model": "a", "amount": n, "kind": k, "no": "7"} for k, n in kinds.items()]
    mapping = "--map", "charge_type=kind", "--map", "invoice_id=no"

    assert "'Goodwill' is no charge type" in import_rows(project, rows, *LLM, *mapping).stderr

    expected = {"usage": 3, "purchase": 60, "tax": 600, "adjustment": 300, "credit": -12000}
    assert totals(project, "charge_type") == expected
    assert project.query(
        "SELECT DISTINCT invoice_id, billing_period_start FROM usage_records WHERE provider = 'llm'"
    ) == [("7", None)]


def test_a_providers_rent_and_credit(project, case):
    openai = case("openai")
    openai.add(midnight(2), cost=Decimal(5))
    case("sybilion").add(ago(days=2), units=None, eur_cents_charged=-300)
    case("twilio").add(midnight(2), category="phonenumbers", price=Decimal("1.15"))
    project.sync()

    assert totals(project, "charge_type") == {"usage": 5, "credit": -3, "purchase": Decimal("1.15")}


@pytest.mark.duckdb_only
@pytest.mark.parametrize("fee_type", ["Purchase", "Usage"], ids=["stated", "not stated"])
def test_a_monthly_fee_is_not_projected_again_and_a_daily_one_is(project, monkeypatch, fee_type):
    now = datetime(2026, 3, 25, 12, tzinfo=UTC)
    monkeypatch.setattr("usagehouse.pipelines.reporting.ledger_reader.now", lambda: now)
    days = [date(2026, 1, 1) + timedelta(days=n) for n in range(83)]
    rows = [charge(day, 90) for day in days]
    rows += [charge(day, 10, ChargeCategory="Purchase") for day in days]
    rows += [charge(day, 2000, ChargeCategory=fee_type) for day in days if day.day in (1, 15)]
    import_rows(project, rows)
    project.set("usagehouse.budgets", total=7500)
    project.set("usagehouse", anomaly_days=30 if fee_type == "Purchase" else 7)

    assert project.json("report")["projected_total"] == 7100
    assert project.json("alerts")["alerts"] == []


def test_a_currency_is_unconverted_once_the_ecb_stops_quoting_it(project):
    days = {"2022-03-01": "117.201", "2022-03-02": 5, "2026-03-01": 7}
    said = import_rows(
        project, [charge(d, n, BillingCurrency="RUB") for d, n in days.items()]
    ).stderr
    project.set("usagehouse", reporting_currency="EUR")
    project.sync()

    def converted():
        return [
            c
            for (c,) in project.query("SELECT reporting_cost FROM daily_usage ORDER BY usage_date")
        ]

    assert "no rate for RUB" in said
    assert converted() == [1, None, None]  # the ECB's last rate was 117.201 to the euro
    assert project.json("report", "--month", "2026-03")["unconverted"] == {"RUB": 7}

    project.monkeypatch.setattr(
        "usagehouse.pipelines.reporting.ledger_reader.now", lambda: datetime(2026, 3, 9, tzinfo=UTC)
    )
    project.set("usagehouse.budgets", total=1)
    assert "No budget counts 7 RUB" in project.run("alerts").stderr
    project.set("usagehouse", reporting_currency="JPY")
    assert "the ledger is not in JPY yet" in project.run("alerts").stderr

    project.set("usagehouse", reporting_currency="EUR")
    project.set("usagehouse.units_per_usd", rub=100)
    assert "Your rate for RUB takes the place" in project.run("sync").stderr
    assert None not in converted()
