"""A rule means what it says: no condition is dropped in silence."""

import json

import pytest

from tests.support.bills import LLM, charge, import_rows, totals
from tests.support.cloud_exports import aws_row

RATES = "provider,meter,price,unit,currency"
USED = "--provider", "lab", "--map", "period_start=day", "--map", "quantity=tokens"


def load_usage(project):
    """One token on each of three days, for two accounts and two products."""
    rows = [
        {"day": f"2026-03-0{day}", "team": team, "model": model, "tokens": 1}
        for day in (1, 2, 3)
        for team in ("EU", "us")
        for model in ("small", "large")
    ]
    import_rows(project, rows, *USED, "--map", "account=team", "--map", "product=model")


def prices(project):
    rows = project.query("SELECT account, product, cost FROM daily_usage ORDER BY usage_date")
    return {(a, p): [cost for *key, cost in rows if key == [a, p]] for a, p, _ in rows}


@pytest.mark.quick
def test_a_price_ends_and_the_one_before_it_holds_again(project):
    load_usage(project)
    project.write(
        "rates.csv",
        f"{RATES},account,product,valid_from,valid_to\n"
        "lab,tokens,1,unit,USD,,,,2026-03-02\n"
        "lab,tokens,2,unit,USD,,large,,2026-03\n"
        "lab,tokens,3,unit,USD,,large,2026-03-02,2026-03-02\n"
        "lab,tokens,4,unit,USD,eu,,2026-03-02,9999-12-31\n"
        "lab,tokens,5,unit,USD,eu,large,2026-03-03,\n"
        "lab,tokens,6,unit,USD,asia,,,\n",
    )
    project.sync()

    assert prices(project) == {
        ("us", "small"): [1, 1, None],
        ("us", "large"): [2, 3, 2],
        ("EU", "small"): [1, 4, 4],
        ("EU", "large"): [2, 4, 5],
    }
    for command in (["check"], ["report", "--month", "2026-03"]):
        assert "account 'asia' has no usage" in " ".join(project.run(*command).stdout.split())


@pytest.mark.duckdb_only
def test_repricing_is_said_only_if_some_usage_gets_another_price(project):
    load_usage(project)
    for rows, is_said in [
        (["lab,tokens,1,unit,USD,"], True),
        (["lab,tokens,1.0,units,usd,", "lab,tokens,1,unit,USD,2026-03-02"], False),
        (["lab,tokens,1,unit,USD,", "lab,tokens,2,unit,USD,2026-04-01"], False),
        (["lab,tokens,1,unit,USD,", "supertone,generated_audio,2,minute,USD,"], False),
        (["lab,tokens,1,unit,USD,", "lab,tokens,2,unit,USD,2026-03-03"], True),
    ]:
        project.write("rates.csv", "\n".join([f"{RATES},valid_from", *rows]))
        assert ("Repricing usage of: lab." in project.run("sync").stderr) == is_said, rows


def test_a_customer_rule_may_have_a_name_a_meter_and_days(project):
    def row(day, cost, name, meter="tokens"):
        return charge(day, cost, SubAccountId="1", SubAccountName=name, SkuId=meter)

    rows = [row("2026-03-01", 1, "Acme Ltd"), row("2026-03-02", 10, "Acme Ltd")]
    rows += [row("2026-03-02", 100, "Globex"), row("2026-03-03", 1000, "Acme Ltd")]
    rows += [row("2026-03-02", 10000, "Acme Ltd", "storage")]
    import_rows(project, rows)
    project.write(
        "customers.csv",
        "Subject Name,meter,valid_from,valid_to,customer\n"
        "* Ltd,tokens,2026-03-02,2026-03-02,$1\n"
        ",stor*,,,Storage\n"
        "Globex,,2026-03-03,,Too late\n",
    )

    assert "line 4 (Globex, Too late) matches nothing" in " ".join(
        project.run("check").stdout.split()
    )
    project.sync()

    expected = {"Acme": 10, "Storage": 10000, None: 1101}
    assert totals(project, "customer") == expected
    assert (
        dict(project.query("SELECT customer, sum(cost) FROM usage_records GROUP BY 1")) == expected
    )

    project.write("customers.csv", "subject,customer\n1,All\n")
    project.sync()
    assert project.query("SELECT customer, sum(cost) FROM usage_records GROUP BY 1") == [
        ("All", 11111)
    ]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("customers.csv", "subject,customer,Notes,Region\na,Acme,any,{}\n"),
        ("rates.csv", f"{RATES},Notes,Region\nsupertone,generated_audio,1,minute,USD,any,{{}}\n"),
    ],
    ids=["customers", "rates"],
)
def test_an_unknown_column_gets_a_warning_when_the_file_changes_and_in_check(project, name, text):
    import_rows(project, [charge("2026-03-01", 1)])
    for region in ("eu", "us"):
        project.write(name, text.format(region))
        said = project.run("sync").stderr
        assert "the column 'Region' is not understood" in said
        assert "'Notes'" not in said
        assert "Region" not in project.run("sync").stderr
    assert "'Region'" in project.run("check").stdout


@pytest.mark.duckdb_only
@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("customers.csv", "subject,customer,valid_form\na,A,", "Did you mean 'valid_from'"),
        ("customers.csv", "subject,customer,Valid until\na,A,", "Did you mean 'valid_to'"),
        ("customers.csv", "subject,subjcet,customer\na,b,A", "Did you mean 'subject'"),
        ("customers.csv", "subject,customer,region\na,A,eu\na,B,us", "differ only in 'region'"),
        ("customers.csv", "subject,customer,\na,A,eu\na,B,us", "differ only in 'column 3'"),
        ("customers.csv", "customer,valid_from,valid_to\nA,2026-03-02,2026-03-01", "is before"),
        ("rates.csv", f"{RATES},acount\n", "Did you mean 'account'"),
        (
            "rates.csv",
            f"{RATES},tier\niqra,llm_tokens,1,token,USD,a\niqra,llm_tokens,2,token,USD,b",
            "differ only in 'tier'",
        ),
        ("rates.csv", f"{RATES},amount,old price\n", None),
        ("customers.csv", "subject,customer,customer_id,Comment\na,A,1,x\nb,B,2,y\nb,C,2,z", None),
    ],
)
def test_a_column_that_would_widen_a_rule_is_refused(project, name, text, complaint):
    import_rows(project, [charge("2026-03-01", 1)])
    project.write(name, text)
    assert (complaint or "") in project.run("sync", code=2 if complaint else 0).stderr


@pytest.mark.duckdb_only
def test_a_tags_key_matches_in_any_letter_case(project):
    costs = {"tenant": 1, "Tenant": 20, "TENANT": 300}
    focus = [charge("2026-03-01", n, Tags=json.dumps({key: "acme"})) for key, n in costs.items()]
    import_rows(project, focus, "--map", "subject=Tags.tenant")
    columns = dict.fromkeys((f"resourceTags/user:{key}" for key in costs), "")
    report = [
        aws_row("2026-04-01", n) | columns | {f"resourceTags/user:{key}": "acme"}
        for key, n in costs.items()
    ]
    import_rows(project, report, "--map", "subject=resourceTags/user:tenant")
    records = [
        {"day": "2026-05-01", "model": "a", "amount": n, "tags": {k: "acme"}}
        for k, n in costs.items()
    ]
    project.run(
        "import", project.write("a", json.dumps(records)), *LLM, "--map", "subject=tags.Tenant"
    )

    assert totals(project, "subject") == {"acme": 3 * 321}
    said = import_rows(
        project, focus, "--map", "subject=Tags.tennant", "--dry-run", "--replace"
    ).stderr
    assert "no row has the tag Tags.tennant" in said


@pytest.mark.duckdb_only
def test_a_flag_or_a_variable_that_has_no_effect_is_named(project):
    rows = [{"day": "2026-03-01", "model": "a", "amount": 1, "team": "eu"}]
    said = import_rows(project, rows, *LLM, "--account", "x", "--map", "account=team").stderr
    assert "the map's team is not read" in said
    assert "takes one value" in project.run("report", "--month=last", "--month", "2026-03").stderr

    project.monkeypatch.setenv("USAGEHOUSE_TIMEZONE", "Asia/Tokyo")
    assert "Did you mean USAGEHOUSE__TIMEZONE?" in project.run("sync").stderr


@pytest.mark.duckdb_only
def test_a_meter_in_minutes_may_be_priced_by_the_hour(project):
    import_rows(
        project, [{"day": "2026-03-01", "tokens": 90, "in": "Minutes"}], *USED, "--map", "unit=in"
    )
    project.write("rates.csv", f"{RATES}\nlab,tokens,2,hour,USD\n")
    project.sync()
    project.run("export", "--format", "focus", "--out", "focus.parquet")

    assert project.query(
        'SELECT "BilledCost", "PricingQuantity", "PricingUnit" FROM \'focus.parquet\''
    ) == [(3, 1.5, "Hours")]
