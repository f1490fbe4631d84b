import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bills import charge, import_rows, totals
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago
from usagehouse.pipelines.ledger.rules.customers import read_customers
from usagehouse.pipelines.ledger.rules.matching import Matcher
from usagehouse.pipelines.ledger.rules.rule import MATCHED, Rule

RULES = """\
Provider;Subject;Product;CUSTOMER
SONIOX;tenant1/*;;O'Neil & Söhne
soniox;*/*;;$1
;a_%;;Literal
aws;;Bedrock;O'Neil & Söhne
openai;proj_a;;Nobody
"""
COSTS = {"tenant1/x": 1, "tenant2/y/z": 2, "a_%": 4, "ab%": 8, "Tenant1/x": 16, None: 32}


@pytest.mark.quick
def test_rules_apply_to_all_history_and_change_no_total(project, case):
    soniox = case("soniox")
    for n, (reference, cost) in enumerate(COSTS.items()):
        soniox.add(ago(days=1 + n), client_reference_id=reference, cost_usd=str(cost))
    project.sync()
    import_rows(project, [charge("2026-03-01", "64")])
    if project.has_views:
        project.execute("CREATE VIEW mine AS SELECT sum(cost) AS cost FROM monthly_spend")
    assert totals(project, "customer") == {None: 127}

    rules = project.write("customers.csv", RULES.encode("utf-16"))
    project.sync()

    expected = {"O'Neil & Söhne": 65, "tenant2": 2, "Literal": 4, "Tenant1": 16, None: 40}
    assert totals(project, "customer") == expected
    records = project.query("SELECT customer, sum(cost) FROM usage_records GROUP BY 1")
    assert dict(records) == expected
    for model in ("usage_records", "daily_usage", "monthly_spend"):
        columns = list(project.rows(f"SELECT * FROM {model}")[0])
        assert columns[columns.index("customer") + 1] == "charge_type"
    assert not project.has_views or project.value("SELECT cost FROM mine") == 127
    findings = project.run("check").stdout
    assert re.findall(r"rule on line (\d)", findings) == ["6"]
    assert "No rule matches 40.00 USD" in findings

    rules.unlink()  # as on another machine
    soniox.add(ago(minutes=5), client_reference_id="tenant2/new", cost_usd="0.5")
    project.sync()
    assert totals(project, "customer") == expected | {"tenant2": Decimal("2.5")}

    rules.write_text("subject,customer\n*,$2\n")
    assert "line 2, column customer: $2 stands for a *" in project.run("sync", code=2).stderr
    assert totals(project, "customer")["Literal"] == 4

    rules.write_text("customer\nEveryone\n")
    project.sync()
    assert totals(project, "customer") == {"Everyone": Decimal("127.5")}
    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
def test_a_budget_can_be_a_customers_or_an_imported_providers(project):
    today = ago(days=0).date()
    project.write("customers.csv", "subject,customer\nred,O'Neil & Co. Ltd\nblue,Blue\n")
    import_rows(project, [charge(today, "6", SubAccountId=name) for name in ("red", "blue")])
    limits = '"customer/O\'Neil & Co. Ltd" = 5\n"customer/blue" = 7\naws = 11\n'
    project.write(".dlt/config.toml", f"[usagehouse.budgets]\n{limits}")

    alerts = project.json("alerts", code=3)["alerts"]

    assert [(alert["kind"], alert["scope"]) for alert in alerts] == [
        ("budget_reached", "aws"),
        ("budget_reached", "customer/O'Neil & Co. Ltd"),
    ]


def by_regular_expressions(rules, values):
    for rule in rules:
        stars = []
        for column in MATCHED:
            if pattern := getattr(rule, column):
                shape = "(.*?)".join(map(re.escape, pattern.split("*")))
                if not (found := values[column] and re.fullmatch(shape, values[column])):
                    break
                stars += found.groups()
        else:
            return re.sub(r"\$(\d)", lambda n, stars=stars: stars[int(n[1]) - 1], rule.customer)
    return None


PATTERN, VALUE = st.text("ab_.**", max_size=5), st.text("ab_.", max_size=6)


@given(
    st.lists(st.tuples(PATTERN, st.sampled_from(["", "", "a", "*", "a*"])), max_size=12),
    st.lists(st.tuples(VALUE, st.sampled_from(["", "a", "ab"])), min_size=10, max_size=20),
)
def test_the_index_finds_the_rule_that_trying_each_would(patterns, usage):
    rules = [
        Rule(n, subject, product, "", "", f"{n}" + "".join(f"|${star + 1}" for star in stars))
        for n, (subject, product) in enumerate(patterns)
        for stars in [range((subject + product).count("*"))]
    ]
    matcher = Matcher(rules)

    for subject, product in usage:
        values = {"subject": subject, "product": product, "account": "x", "provider": "y"}
        found = matcher.within("y", "x", product)(subject)[1]
        assert found == by_regular_expressions(rules, values)


@pytest.mark.duckdb_only
def test_a_joiner_that_spells_a_word_stays_and_a_stray_one_goes(project):
    persian = "\u0645\u06cc\u200c\u0631\u0648\u062f"
    file = project.write("customers.csv", f"subject,customer\n{persian},\u200dAcme\u200c\u200b\n")

    assert [(rule.subject, rule.customer) for rule in read_customers(file)] == [(persian, "Acme")]
