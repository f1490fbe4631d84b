import csv
import re
from decimal import Decimal

from tests.support.explorer import load_ledger
from tests.support.months import set_today
from tests.support.project import ago, midnight

MARCH = ("--month", "2026-03")


def test_reports_exports_and_queries(project):
    load_ledger(project)

    shown = project.run(
        "report", *MARCH, "--where", "customer=Globex", "--by", "product,meter"
    ).stdout
    assert shown.startswith(
        "Spend for customer Globex, 1 to 31 Mar 2026 (UTC): 14.00 USD, and 9.00 XTS"
    )
    assert re.search(r"chat +tokens +7.33 .*\nchat +\(none\) +6.67", shown)
    assert "Shared cost has no meter" in shown
    groups = project.json("report", *MARCH, "--by", "customer", "--by", "product")["groups"]
    query = "SELECT [customer, product], sum(reporting_cost) FROM customer_costs"
    expected = project.query(f"{query} WHERE month(usage_date) = 3 GROUP BY 1 ORDER BY 2 DESC")
    assert [(row["names"], row["cost"]) for row in groups["rows"] if row["cost"]] == expected
    assert (
        "Did you mean 'voice'?" in project.run("report", *MARCH, "--where", "product=vioce").stdout
    )
    assert (
        "Nothing matches product voice" in project.run("report", "--where", "product=voice").stdout
    )
    assert "COLUMN=VALUE" in project.run("report", "--where", "voice", code=2).stderr

    pooled = "--since", "2026-03-09", "--until", "2026-03-10", "--where", "customer=Globex"
    assert re.search(
        r"\(unassigned\) +6.67", project.run("report", *pooled, "--by", "meter").stdout
    )
    set_today(project, "2026-03-31")
    assert "1,000.00 USD is dated after today" in project.run("report").stdout
    set_today(project, "2026-05-01")
    assert "leaves out 2 unpriced or unconverted" in project.run("report", "--month", "last").stdout

    brief, full = (project.run("report", *MARCH, *more).stdout for more in ((), ["--all"]))
    assert "Estimated" not in brief
    assert "Unpriced usage" in brief
    assert ("--all" in brief, "Top subjects" in brief, "Top subjects" in full) == (
        True,
        False,
        True,
    )

    def exported(name):
        with (project.folder / name).open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    days = "--since", "2026-03-02", "--until", "2026-03-09"
    said = project.run("export", "--format", "csv", "--out", "x", *days, "--where", "tag_team=red")
    assert [row["cost"] for row in exported("x/usage_records.csv")] == ["24.000000000000000001"]
    assert "monthly_spend is left out, because it has only whole months" in said.stderr
    assert "customer_costs is left out, because it has no tag_team" in said.stderr
    project.run("export", "--format", "csv", "--out", "y", *MARCH, "--where", "customer=Globex")
    for model in ("customer_costs", "booked_spend"):
        assert sum(Decimal(row["reporting_cost"]) for row in exported(f"y/{model}.csv")) == 14
    focus = "export", "--format", "focus", "--out", "f.csv", *MARCH, "--where", "charge_type=tax"
    assert project.json(*focus)["files"] == [{"path": "f.csv", "rows": 1, "left_out": 0}]

    product = "SELECT max({}) AS n FROM usage_records"
    failed = project.run("sql", product.format("reporting_cost * quantity"), code=2).stderr
    [advised] = re.findall(r"cast\(reporting_cost.*\)", failed)
    assert project.json("sql", product.format(advised)) == [{"n": 72000}]


def test_verify_stops_where_it_is_told(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=9))
    project.sync()
    soniox.add(ago(days=3))

    assert (
        project.json("verify", "--until", midnight(3).date())["accounts"][0]["days_compared"] == 1
    )
    project.run("verify", "--until", midnight(2).date(), code=1)
