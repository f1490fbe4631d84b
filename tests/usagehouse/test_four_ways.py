"""Python, the terminal, the explorer and an agent's tools, against SQL written by hand."""

from decimal import Decimal

import usagehouse
from tests.support.explorer import NASTY, call_tools, explorer, load_ledger

MARCH = {"since": "2026-03-01", "until": "2026-04-01"}
# By what, of what, and the table and the condition that answer it.
QUESTIONS = [
    ("product", {}, "daily_usage", "true"),
    ("customer", {}, "customer_costs", "true"),
    ("product", {"customer": ["Acme"]}, "customer_costs", "customer = 'Acme'"),
    ("product", {"customer": [None]}, "customer_costs", "customer IS NULL"),
    (
        "customer",
        {"product": ["chat", None]},
        "customer_costs",
        "coalesce(product, 'chat') = 'chat'",
    ),
    ("charge_type", {"tag_team": [None]}, "usage_records", "tag_team IS NULL"),
    ("tag_team", {"meter": ["tokens", "bytes"]}, "usage_records", "meter IN ('tokens', 'bytes')"),
    ("subject", {"customer": [NASTY]}, "usage_records", "cost = 0.5"),
]


def known(pairs):
    return {name: Decimal(cost) for name, cost in pairs if cost is not None and Decimal(cost)}


def test_each_gives_the_same_digits(project):
    load_ledger(project)
    calls = [("spend", {"by": [by], "where": where, **MARCH}) for by, where, *_ in QUESTIONS]
    _, from_tools = call_tools(calls)

    with explorer(project) as page, usagehouse.connect() as ledger:
        for (by, where, table, condition), result in zip(QUESTIONS, from_tools, strict=True):
            query = f"SELECT {by}, sum(reporting_cost) FROM {table} WHERE {condition}"
            expected = known(project.query(f"{query} AND month(usage_date) = 3 GROUP BY 1"))
            conditions = [f"{name}={v or ''}" for name, own in where.items() for v in own]
            options = [f"--where={condition}" for condition in conditions]

            in_python = ledger.spend([by], where, **MARCH).to_pylist()
            shown = project.json("report", "--month", "2026-03", "--by", by, *options)
            served = page.get("/api/spend", params={"by": by, "where": conditions, **MARCH}).json()
            told = result.structured_content

            assert expected
            assert known((row[by], row["cost"]) for row in in_python) == expected
            parts = [*shown["breakdown"]["rows"], shown["breakdown"]["unassigned"]]
            assert known((part["name"], part["cost"]) for part in parts) == expected
            assert known((row["name"], row["cost"]) for row in served["found"]["rows"]) == expected
            assert known((row[by], row["cost"]) for row in told["rows"]) == expected
            chart = served["found"]["chart"]
            drawn = sum(Decimal(n) for bars in (*chart["series"], chart["rest"]) for n in bars)
            totals = shown["total"], served["found"]["total"]["cost"], told["total"], drawn
            assert set(map(Decimal, totals)) == {sum(expected.values())}

        records = page.get("/api/records", params={"where": "tag_team=red", "limit": 2, **MARCH})
        assert [row["product"] for row in records.json()["found"]["rows"]] == ["embed", "chat"]
        assert records.json()["found"]["count"] == 3
        for view in (
            "overview",
            "customers",
            "statement?customer=Acme&month=2026-03",
            "month_end",
            "health",
        ):
            assert page.get(f"/api/{view}").json().get("error") is None
