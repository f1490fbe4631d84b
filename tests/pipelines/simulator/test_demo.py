import re

from tests.support.ledger import assert_roll_ups_match
from tests.support.project import REPOSITORY, ago


def test_the_demo_and_every_query_in_the_docs(project, case, monkeypatch):
    monkeypatch.setattr("usagehouse.pipelines.simulator.run.DAYS", 35)
    users = case("soniox")
    project.write(".dlt/secrets.toml", "not even TOML")
    project.set("usagehouse", database="mine.duckdb", reporting_currency="JPY")

    shown = project.run("demo").stdout

    assert users.simulator.log == []
    assert "USD" in shown
    assert shown.endswith("usagehouse serve --database usagehouse-demo.duckdb\n")
    assert len(shown[shown.index("Spend, ") : shown.index("To see more")].splitlines()) < 48
    assert f"phonexia/demo before {ago(days=0).date()}" not in shown  # its snapshots were replayed
    assert {path.suffix for path in project.folder.glob("usagehouse-demo.*")} >= {
        ".duckdb",
        ".html",
    }
    assert not (project.folder / "mine.duckdb").exists()
    project.database = project.folder / "usagehouse-demo.duckdb"
    spenders = "SELECT count(DISTINCT provider) FROM monthly_spend WHERE reporting_cost > 0"
    assert project.value(spenders) == 12
    assert "Top customers" in shown
    assert_roll_ups_match(project)
    unassigned = "sum(reporting_cost) FILTER (customer IS NULL) / sum(reporting_cost)"
    assert 0 < project.value(f"SELECT {unassigned} FROM customer_costs") < 0.05
    recent = f"usage_month >= '{ago(days=35).date()}' AND customer IS NOT NULL"
    losing = (
        f"SELECT customer FROM customer_margins WHERE {recent} GROUP BY 1 HAVING sum(margin) < 0"
    )
    assert project.query(losing) == [("Initech",)]

    restated = (
        "SELECT provider, reporting_cost > 0 FROM booked_spend WHERE usage_month < booked_month"
    )
    assert set(project.query(restated)) == {("gpu-host", True)}
    assert project.query("SELECT provider FROM invoice_checks WHERE status = 'tied'") == [("aws",)]
    assert project.value("SELECT sum(cost) FROM daily_usage WHERE cost_basis = 'contract'") > 99

    pages = [REPOSITORY / "README.md", *(REPOSITORY / "docs").glob("*.md")]
    blocks = [re.findall(r"```sql\n(.*?)```", page.read_text(), re.DOTALL) for page in pages]
    queries = [query for found in blocks for query in found]
    assert len(queries) >= 4
    for query in queries:
        assert project.query(query), query


def test_the_demo_stays_out_of_a_real_warehouse(project, case):
    case("soniox").add(ago(days=1))
    project.sync()

    assert (
        "holds real accounts" in project.run("demo", "--database", project.database, code=2).stderr
    )
