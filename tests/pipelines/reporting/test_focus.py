"""Rules from the text of FOCUS 1.2 that its validator does not check."""

import csv
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.ledger import load_scenario
from tests.support.project import ago, midnight


def exported(project):
    project.run("export", "--format", "focus", "--out", "focus.csv")
    with (project.folder / "focus.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_row_keeps_the_rules_on_quantities_and_prices(project, cases):
    load_scenario(project, cases)
    rows, parents = exported(project), {}

    assert any(Decimal(row["BilledCost"]) < 0 for row in rows)
    assert {"OpenAI", "Soniox"} < {row["ProviderName"] for row in rows}
    for row in rows:
        if row["ChargeCategory"] in ("Adjustment", "Credit"):
            assert row["ProviderName"] in ("OpenAI", "Anthropic", "Deepgram", "Twilio")
            assert row["PricingQuantity"] == row["ListUnitPrice"] == ""
            continue
        is_rent = row["SkuMeter"] in ("phonenumbers", "shortcodes", "a2p-registration-fees")
        assert (row["ChargeCategory"], row["ChargeClass"]) == (
            "Purchase" if is_rent else "Usage",
            "",
        )
        price, quantity = Decimal(row["ListUnitPrice"]), Decimal(row["PricingQuantity"])
        listed = Decimal(row["ListCost"])
        assert price >= 0
        assert abs(price * quantity - listed) <= abs(listed) * Decimal("1e-10")
        assert parents.setdefault(row["SkuPriceId"], row["SkuId"]) == row["SkuId"]
        assert row["ChargePeriodStart"] < row["ChargePeriodEnd"]


@pytest.mark.quick
def test_refunds_unknown_quantities_price_list_units_and_included_lines(project, case):
    project.write(
        "rates.csv", "provider,meter,price,unit,currency\nsupertone,generated_audio,6,hour,USD"
    )
    sybilion, soniox = case("sybilion"), case("soniox")
    sybilion.add(midnight(1) + timedelta(seconds=5.4), id=1, units=4, eur_cents_charged=-12)
    sybilion.add(ago(days=1), id=2, units=None, eur_cents_charged=45)
    soniox.add(ago(days=1), uuid="3", input_text_tokens=19, input_text_cost_usd="0.000076")
    case("supertone").add(ago(days=1), minutes_used=30)
    line = {"featureKey": "Call_Minutes", "type": "Included", "quantity": 3}
    line |= {"appliedUnitUsage": Decimal("0.02"), "totalUsage": Decimal("0.06")}
    case("iqra-cursor").add(ago(days=1), id="4", consumedFeatures=[line])
    project.sync()
    rows = exported(project)

    def cells(meter, record=None):
        [row] = (r for r in rows if r["SkuMeter"] == meter and record in (None, r["x_RecordId"]))
        names = "ChargeCategory ConsumedQuantity PricingQuantity PricingUnit ListUnitPrice ListCost"
        return [row[name] for name in (*names.split(), "BilledCost")]

    assert cells("billed_units", "1") == ["Usage", "-4.0", "-4.0", "Units", "0.03", *["-0.12"] * 2]
    assert cells("billed_units", "2") == ["Adjustment", "", "", "", "", "0.45", "0.45"]
    assert cells("input_text")[1:5] == ["19.0", "0.000019", "1000000 Tokens", "4.0"]
    assert cells("generated_audio") == ["Usage", "1800.0", "0.5", "Hours", "6.0", "3.0", "3.0"]
    assert cells("call_time") == ["Usage", "180.0", "3.0", "Minutes", "0.02", "0.06", "0.0"]
    [refund] = (row for row in rows if row["x_RecordId"] == "1")
    assert refund["ChargePeriodEnd"] == f"{midnight(1):%Y-%m-%d}T00:00:06Z"


def test_a_daily_total_lies_within_its_billing_period_in_any_zone(project, case):
    project.set("usagehouse", timezone="America/Los_Angeles")
    case("openai").add(first := midnight(0).replace(day=1))
    project.sync()

    [row] = exported(project)

    assert row["BillingPeriodStart"] == row["ChargePeriodStart"] == f"{first.date()}T00:00:00Z"
