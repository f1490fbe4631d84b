"""`import`, for what the clouds deliver."""

import gzip

import openpyxl
import pytest

from tests.support.bills import LLM, as_csv, charge, import_rows, totals
from tests.support.cloud_exports import aws_row, azure_row, daily, saved, table, zipped
from tests.support.project import midnight


@pytest.mark.quick
def test_corrections_alone_do_not_replace_a_month(project):
    import_rows(project, daily(30, 300))
    correction = [charge("2026-03-09", -7, SubAccountId="sub-1")]

    assert "Pass --add" in import_rows(project, correction, "--replace", code=2).stderr
    import_rows(project, correction, "--add")

    assert totals(project) == {"aws": 8993}


def test_replace_takes_the_whole_period_and_warns_if_it_covers_less(project):
    import_rows(project, daily(20))
    done = import_rows(project, daily(5), "--replace")

    assert totals(project) == {"aws": 50}
    assert "covers less" in done.stderr
    assert "200 before, 50 after" in done.stdout


def test_two_versions_are_not_taken_for_parts(project):
    files = {"a.csv": as_csv(daily(15)), "b.csv": as_csv(daily(30, first=15))}
    for paths in (map(project.write, files, files.values()), [project.write("c", zipped(files))]):
        assert "the same rows for 2026-03-15" in project.run("import", *paths, code=2).stderr


@pytest.mark.parametrize(
    ("provider", "issuer", "total"),
    [
        ("Soniox", "Soniox, Inc.", 5),
        ("Soniox, PBC", "Soniox, PBC", 5),
        ("Soniox", "Soniox Europe Ltd", 5),
        ("Soniox", "Amazon Web Services, Inc.", 10),
    ],
)
def test_a_bill_counts_beside_the_api_only_if_another_company_issues_it(
    project, case, provider, issuer, total
):
    case("soniox").add(midnight(3), cost_usd="5")
    project.sync()
    row = charge(midnight(3).date(), 5, ProviderName=provider, InvoiceIssuerName=issuer)

    import_rows(project, [row])

    assert totals(project) == {"soniox": total}
    [listed] = project.json("imports")["imports"]
    assert listed["state"] == ("not counted" if total == 5 else "current")


@pytest.mark.parametrize("name", ["bill.csv", "bill.parquet"])
def test_the_clouds_own_exports_need_no_flag(project, name):
    snake_case = {
        "bill_payer_account_id": "333",
        "bill_billing_period_start_date": "2026-03-01 00:00:00",
        "line_item_usage_start_date": "2026-03-02 00:00:00",
        "line_item_usage_account_id": "sub-1",
        "line_item_product_code": "S3",
        "line_item_currency_code": "USD",
        "line_item_unblended_cost": "1.5E-9",
    }
    for row in (aws_row("2026-03-02", 1), azure_row("2026-03-02", 2), snake_case):
        project.run("import", project.write(name, saved(name, [row])))

    assert project.query(
        "SELECT provider, account, usage_date::text, subject, product, cost::double "
        "FROM daily_usage ORDER BY account"
    ) == [
        ("aws", "111", "2026-03-02", "sub-1", "Bedrock", 1),
        ("microsoft", "222", "2026-03-02", "sub-1", "Speech", 2),
        ("aws", "333", "2026-03-02", "sub-1", "S3", 1.5e-9),
    ]


@pytest.mark.quick
def test_one_bill_in_two_layouts_does_not_count_twice(project):
    import_rows(project, daily(3, row=aws_row))
    assert "overlaps import 1" in import_rows(project, daily(3), code=2).stderr


def test_an_empty_part_is_left_out_whatever_its_kind(project):
    openpyxl.Workbook().save(project.folder / "2.xlsx")
    project.write("1.csv", as_csv(table(3)))
    project.write("3.csv", "")

    said = project.run("import", "1.csv", "2.xlsx", "3.csv", *LLM).stderr

    assert said.count("is empty, and is left out") == 2
    assert totals(project) == {"llm": 30}


def test_standard_input(project):
    project.run("import", "-", *LLM, typed=gzip.compress(as_csv(table(3)).encode()))
    assert totals(project) == {"llm": 30}
    assert "standard input is empty" in project.run("import", "-", *LLM, typed="", code=2).stderr
