"""Revenue, margins and statements."""

import csv
import re
from decimal import Decimal, localcontext
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bills import as_csv
from tests.support.guides import follow_guide
from tests.support.sharing import load_bill, load_calls, load_sales
from usagehouse.pipelines.reporting.customer_names import CustomerNames
from usagehouse.pipelines.reporting.statements import rounded_to_add_up

MARCH = ("--month", "2026-03")
MARGINS = "SELECT customer, revenue, direct_cost, shared_cost, margin FROM customer_margins"


def exported(project, folder):
    project.run("export", "--format", "csv", "--out", folder)
    project.run("export", "--format", "focus", "--out", f"{folder}/focus.csv")
    files = (path for path in Path(folder).iterdir() if path.stem != "customer_margins")
    return {path.name: sorted(path.read_text().splitlines()) for path in files}


@pytest.mark.quick
def test_revenue_makes_margins_and_moves_nothing_else(project):
    project.set("usagehouse.units_per_usd", xts=4)
    project.write(
        "customers.csv", "provider,subject,product,customer\n,cus_7,,Globex\nllm,,own,Nobody\n"
    )
    named = [("2026-03-01", "own", name, 30) for name in ("Acme", "Globex", "Free")]
    load_bill(project, [*named, ("2026-03-01", "m", "", 30)])  # no rule overrides a file's name
    before, files = project.json("report", *MARCH), exported(project, "before")

    sales = [
        ("2026-03-01", "Acme", "100", "USD"),
        ("2026-03-09", "Acme", "-10", "USD"),
        ("2026-03-01", "Prepaid", "20", "XTS"),
    ]
    assert "90" in load_sales(project, sales).stdout
    invoices = project.write(
        "more.csv", "day,id,seats,amount_usd\n2026-03-01,cus_7,5,12\nTotal,,,12\n"
    )
    mapped = ("period_start=day", "subject=id", "quantity=seats", "revenue=amount_usd")
    project.run("import", invoices, "--provider", "stripe", *(f"--map={pair}" for pair in mapped))

    after = project.json("report", *MARCH)
    assert {key for key in after if after[key] != before[key]} == {"generated_at", "margins"}
    assert exported(project, "after") == files
    expected = [
        ("Free", 0, 30, 0, -30),
        (None, 0, 0, 30, -30),
        ("Globex", 12, 30, 0, -18),
        ("Prepaid", 5, 0, 0, 5),
        ("Acme", 90, 30, 0, 60),
    ]
    assert [tuple(row.values())[:5] for row in after["margins"]["rows"]] == expected
    assert after["margins"]["total"]["margin"] == -13
    assert set(project.query(MARGINS)) == set(expected)

    restated = [("2026-03-01", "acme", "7", "USD"), ("2026-03-09", "Free", "9", "VND")]
    assert "90 before, 7 after" in load_sales(project, restated, "--replace").stdout
    assert {("Free", None, 30, 0, None), ("acme", 7, 0, 0, 7)} < set(project.query(MARGINS))
    shown = project.run("report", *MARCH, "--all").stdout
    assert "Revenue of 9.00 VND has no exchange rate" in shown
    assert "'acme' has the revenue, and 'Acme' only usage" in shown
    assert "Revenue of 9.00 VND" in project.run("report", *MARCH, "--where", "customer=Free").stdout

    project.run("imports", "undo", 4)
    assert set(project.query(MARGINS)) == set(expected)
    for account in ("sales", "stripe"):
        project.run("accounts", "remove", f"{account}/default", "--yes")
    assert project.value("SELECT sum(revenue) FROM customer_margins") == 0


def test_a_watched_log_is_included_once_the_setting_says_so(project):
    row = {"at": "2026-03-01", "tenant": "Acme", "seconds": 60, "estimate": "0.5", "price": "2"}
    project.write("logs/calls.csv", as_csv([row]))
    project.set("sources.files.log", path="logs", provider="calls", currency="EUR")
    columns = {"period_start": "at", "customer": "tenant", "quantity": "seconds"}
    project.set("sources.files.log.map", **columns, cost="estimate", revenue="price")
    project.set("usagehouse", reporting_currency="EUR")
    lines = "SELECT customer, quantity, cost_basis, reporting_cost, list_cost FROM usage_records"
    project.sync()
    assert project.query(lines) == [("Acme", 60, "reported", Decimal("0.5"), None)]

    project.set("sources.files.log", included="true")
    project.sync()

    assert project.query(lines) == [("Acme", 60, "included", 0, Decimal("0.5"))]
    assert project.query(MARGINS) == [("Acme", 2, 0, 0, 2)]


def test_a_days_log_that_is_written_again_loses_the_calls_struck_from_it(project):
    def write(name, day, hours):
        calls = [{"at": f"{day}T{h:02}:00:00Z", "tenant": "Acme", "Talk (s)": h} for h in hours]
        project.write(f"logs/{name}", as_csv(calls))

    project.set("sources.files.log", path="logs", provider="calls", included="true")
    project.set("sources.files.log.map", period_start="at", customer="tenant", quantity="Talk (s)")
    for hours in ((8, 9, 10), (9, 10)):
        write("calls-2026-03-02.csv", "2026-03-02", hours)
        write("latest.csv", "2026-03-05", hours)
        said = project.run("sync").stdout

    seconds = "SELECT meter, sum(quantity) FROM daily_usage GROUP BY meter, usage_date ORDER BY 2"
    assert project.query(seconds) == [("talk_s", 19), ("talk_s", 27)]
    assert "before 2026-03-05 09:00 UTC, so those rows of import" in said
    assert "no currency" not in said


def test_each_spelling_of_a_paying_customer_is_named(project):
    spellings = "MÜLLER GmbH", "Mu\N{COMBINING DIAERESIS}ller", "Müller"
    load_bill(project, [("2026-03-01", "m", name, 1) for name in (*spellings, "Miller")])
    load_sales(project, [("2026-03-01", "Müller", 5, "USD")])

    said = f"'Müller' has the revenue, and '{spellings[1]}' and '{spellings[0]}' only usage"
    assert said in project.run("report", *MARCH).stdout


def test_a_total_and_a_null_are_no_customers(project):
    sales = [("2026-03-01", name, "10", "USD") for name in ("Acme", "NULL", r"\N")]

    refused = load_sales(project, [*sales, ("2026-03-31", "Total", "28", "EUR")], code=2)
    load_sales(project, [*sales, ("2026-03-31", "Total", "30", "USD")])

    assert "'Total' looks like a total" in refused.stderr
    assert set(project.query(MARGINS)) == {("Acme", 10, 0, 0, 10), (None, 20, 0, 0, 20)}


@pytest.mark.parametrize(
    ("product", "is_hidden"),
    [
        *[(name, True) for name in ("ft:mueller-v2", "MullerBau", "oneil_voice", "ibm-7b")],
        *[(name, True) for name in ("voice-hartwell", "ftinitechv2", "삼성-음성")],
        *[(name, False) for name in ("acme-chat", "gpt-4o", "vibmaster", "gmbh-registry")],
    ],
)
def test_a_product_is_hidden_however_it_spells_another_customer(product, is_hidden):
    others = "Müller Bau GmbH", "O'Neil", "IBM", "Hartwell Dental, Inc.", "Initech", "삼성"
    names = CustomerNames(["Acme Ltd", "ACME", *others])

    assert names.names_another(product, "Acme Ltd") == is_hidden


@pytest.mark.quick
def test_statements_add_up_and_show_no_other_customer(project):
    names = ["Acme", "acme", "=cmd|../<b>x", "Globex"]
    project.write("allocations.csv", "split_by\ncalls/seconds\n")
    shared = [("2026-03-01", product, "", "0.05") for product in ("a", "b", "ft:globex-v2")]
    load_bill(project, [*shared, ("2026-03-01", "own", "Globex", "1.004")])
    load_calls(project, [("2026-03-01", name, 10) for name in names])
    borrowed = [("2026-03-01", "ft:globex-v2", "Acme", 0)]
    load_bill(project, borrowed, "--map", "meter=product", name="tuned")

    written = project.json("statement", "--all", *MARCH, "--markup", "50%")["statements"]

    totals = {found["customer"]: str(found["total"]) for found in written}
    assert totals == dict.fromkeys(names, "0.06") | {"Globex": "1.56"}
    assert len({path.name.lower() for path in Path("statements").iterdir()}) == 8
    for found in written:
        page, table = (Path(found[kind]).read_text("utf-8") for kind in ("page", "csv"))
        *lines, last = csv.DictReader(table.splitlines())
        assert (
            sum(Decimal(line["amount"]) for line in lines)
            == Decimal(last["amount"])
            == found["total"]
        )
        assert last["customer"] == re.sub("^=", "'=", found["customer"])
        assert "25.00% of this cost, split by your usage of calls/seconds, day by day" in page
        assert f'id="total">{found["total"]}<' in page
        assert "<b>" not in page
        for other in {"acme", "globex", "cmd"} - {re.search(r"\w+", found["customer"].lower())[0]}:
            assert other not in (page + table).lower()

    assert "Globex-2026-03.html" in project.run("statement", "GLOBEX", *MARCH).stdout
    assert "Did you mean 'Globex'?" in project.run("statement", "Globx", *MARCH, code=2).stderr
    project.run("statement", *MARCH, code=2)
    project.run("statement", "Acme", *MARCH, "--markup", "lots", code=2)


@given(
    st.lists(st.decimals(-(10**15), 10**15, places=18) | st.decimals(-1, 1, places=3)),
    st.sampled_from([0, 2]),
)
def test_rounded_lines_add_up_to_the_rounded_total(amounts, places):
    with localcontext(prec=60, rounding="ROUND_HALF_UP"):
        rounded, step = rounded_to_add_up(amounts, places), Decimal(1).scaleb(-places)

        assert sum(rounded) == sum(amounts, Decimal(0)).quantize(step)
        assert all(
            abs(a - b) < step and not b % step for a, b in zip(amounts, rounded, strict=True)
        )


@pytest.mark.duckdb_only
def test_the_guide_does_what_it_shows(project):
    assert follow_guide(project, "margins.md") == 2
