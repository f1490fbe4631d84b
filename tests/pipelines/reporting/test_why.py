"""Breakdowns, drivers and history, on figures that can be worked out by hand."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from tests.support.bills import charge, import_rows
from usagehouse.pipelines.reporting import report

MONTH = "report", "--month", "2026-03"


def used(day, product, tokens, cost, subject="NULL"):
    cells = {"ConsumedQuantity": tokens, "ConsumedUnit": "Tokens", "SubAccountId": subject}
    return charge(day, cost, ServiceName=product, **cells)


@pytest.mark.quick
def test_a_change_is_split_into_volume_and_price(project, monkeypatch):
    monkeypatch.setattr(report, "TOP", 1)
    project.write("customers.csv", "subject,customer\nc/*,$1\n")
    rows = [
        used("2026-02-10", "chat", 1_000_000, 10, "c/red"),
        used("2026-03-10", "chat", 3_000_000, 24, "c/red"),  # 20 more at the old price, 6 saved
        used("2026-02-10", "gone", 5, 3, "c/blue"),
        used("2026-03-10", "new", 5, 1, "c/%s"),
        used("2026-03-11", "support", "NULL", 15),
    ]
    import_rows(project, rows)

    found = project.json(*MONTH, "--by", "customer", "--html", "page.html")

    why = found["drivers"]
    assert [why[part] for part in ("change", "volume", "price", "other")] == [27, 18, -6, 15]
    assert [(d["name"], d["change"], d["volume"], d["price"]) for d in why["products"]] == [
        ("support", 15, 0, 0),
        ("chat", 14, 20, -6),
        ("gone", -3, -3, 0),
        ("new", 1, 1, 0),
    ]
    moved = [(d["name"], d["change"]) for d in why["customers"]]
    assert moved == [(None, 15), ("red", 14), ("blue", -3), ("%s", 1)]
    parts = found["breakdown"]
    assert [(p["name"], p["cost"], p["previous_cost"]) for p in parts["rows"]] == [
        ("red", 24, 10),
        ("%s", 1, 0),
        ("blue", 0, 3),
    ]
    assert (parts["unassigned"]["cost"], parts["unassigned"]["share"]) == (15, Decimal("0.375"))
    others = found["top_customers"]["others"]
    assert (others["cost"], others["previous_cost"]) == (1, 3)
    page = (project.folder / "page.html").read_text()
    assert "February 2026: 10.00 USD" in page
    assert "8.00 <small>per <bdi>million tokens" in page
    for by in ("provider", "account", "product", "subject", "meter"):
        parts = project.json(*MONTH, "--by", by)["breakdown"]
        assert sum(part["cost"] for part in (*parts["rows"], parts["unassigned"])) == 40
    shown = project.run(*MONTH, "--by", "customer").stdout
    assert ["(unassigned)", "15.00", "37.5%", "0.00", "new"] in map(str.split, shown.splitlines())


@pytest.mark.duckdb_only
def test_an_anomaly_names_its_drivers(project):
    project.write("customers.csv", "subject,customer\n*,$1\n")
    days = [date(2026, 2, 1) + timedelta(days=n) for n in range(45)]
    rows = [used(day, name, 100, 1, name) for day in days for name in ("calm", "busy")]
    import_rows(project, [*rows, used("2026-03-10", "busy", 900, 19, "busy")])

    [anomaly] = project.json(*MONTH)["anomalies"]

    why = anomaly["drivers"]
    assert (anomaly["day"], why["against"]["first"]) == ("2026-03-10", "2026-03-03")
    assert (why["volume"], why["price"], why["other"]) == (9, 10, 0)
    assert [d["name"] for d in why["products"] + why["customers"]] == ["busy", "busy"]
    assert "mostly busy (+19.00 USD), for busy (+19.00 USD)" in project.run(*MONTH).stdout
