"""Every destination holds what DuckDB holds, and every command says the same of it."""

import csv
from collections import Counter
from contextlib import ExitStack
from datetime import timedelta

import pyarrow.parquet as pq
import pytest

from tests.support.destinations import ClickHouseProject, LakeProject, PostgresProject
from tests.support.ledger import assert_roll_ups_match, prepare_scenario
from tests.support.project import ago
from tests.support.servers import S3_KEYS, sail_server

TABLES = (
    *("soniox_usage_logs", "soniox_usage_logs__tags", "supertone_usage", "supertone_voices"),
    *("sybilion_usage_events", "phonexia_consumptions", "iqra_usage_history", "iqra_usage_counts"),
    *("iqra_usage_history__consumed_features", "rejected_records", "rate_card", "fx_rates"),
    *("openai_costs", "openai_usage", "openai_projects", "anthropic_costs", "anthropic_usage"),
    *("deepgram_billing", "deepgram_billing_totals", "deepgram_usage", "elevenlabs_usage"),
    *("twilio_usage_records", "twilio_totals", "usage_records", "daily_usage", "monthly_spend"),
)
# These tell when a sync ran.
OWN_TIMES = ("observed_at", "rejected_at", "as_of")
SNAPSHOT_TIMES = ("record_id", "period_start", "period_end", "recorded_at")


@pytest.fixture(params=["postgres", "clickhouse", "lake", "s3", "spark", "spark_s3"])
def elsewhere(request, tmp_path, monkeypatch):
    """Gives a function that points the project at the other destination."""
    kind = request.param
    with ExitStack() as stack:

        def switch():
            if kind == "postgres":
                return PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
            if kind == "clickhouse":
                return ClickHouseProject(tmp_path, monkeypatch, request.getfixturevalue(kind))
            s3 = request.getfixturevalue("s3") if kind.endswith("s3") else None
            lake = LakeProject(tmp_path, monkeypatch, s3, name=kind)
            if kind.startswith("spark"):
                access = S3_KEYS | {
                    "aws_endpoint": s3,
                    "aws_allow_http": "true",
                    "aws_region": "us-east-1",
                }
                environment = {name.upper(): value for name, value in access.items()} if s3 else {}
                lake.set("usagehouse", spark_url=stack.enter_context(sail_server(**environment)))
            return lake

        yield switch


def comparable(rows):
    def cells(row):
        skipped = OWN_TIMES + SNAPSHOT_TIMES * (row.get("provider") == "phonexia")
        return frozenset(cell for cell in row.items() if cell[0] not in skipped)

    return Counter(map(cells, rows))


def difference(found, expected):
    """The cells in which one wrong row differs from the nearest right one."""
    if isinstance(found, Counter) and (wrong := next(iter(found - expected), None)):
        return min((wrong ^ right for right in expected), key=len)
    return None


def outputs(project):
    project.run("export", "--format", "parquet", "--out", "out")
    project.run("export", "--format", "focus", "--out", "focus.csv")
    with (project.folder / "focus.csv").open(newline="") as file:
        focus = [row for row in csv.DictReader(file) if row["ProviderName"] != "Phonexia"]
    report = project.json("report", "--since", ago(days=30).date())
    verdicts = project.json("verify", code=None)["accounts"]
    total = "SELECT provider, sum(cost) AS cost FROM usage_records GROUP BY 1 ORDER BY 1"
    return {
        **{table: comparable(project.rows(f"FROM {table}")) for table in TABLES},
        "export": comparable(pq.read_table("out/usage_records.parquet").to_pylist()),
        "focus": comparable(focus),
        "report": {k: v for k, v in report.items() if k not in ("generated_at", "cut_offs")},
        "verify": [(v["status"], v["days_compared"], v["differences"]) for v in verdicts],
        "status": [(a["last_status"], a["balance"]) for a in project.json("status")["accounts"]],
        "alerts": project.json("alerts", code=3),
        "sql": project.json("sql", total),
        "check": project.json("check")["ok"],
    }


def test_results_equal_duckdbs(project, cases, elsewhere):
    soniox, supertone, _, phonexia, _, cursor, *_ = cases
    project.set("usagehouse", timezone="America/St_Johns", reporting_currency="EUR")
    project.set("usagehouse.budgets", total=1)
    awkward = 'it\'s "100%s", a \\ and a\nnew line, \x00, 이름'
    soniox.add(ago(days=1), client_reference_id=awkward, tags=["a", ""], retries=1)
    soniox.add(ago(days=1), client_reference_id="", input_text_cost_usd="0.0000000001")
    soniox.add(ago(days=1), uuid=None)
    soniox.add(ago(days=1), cost_usd="12345678901.5", input_text_tokens=10**21)
    shortened = cursor.add(ago(minutes=5))
    lines = shortened["consumedFeatures"]

    def history(warehouse):
        """The same two steps for each."""
        shortened["consumedFeatures"] = lines * 3
        withdrawn = supertone.add(ago(hours=3), voice_id="withdrawn")
        phonexia.simulator.clock_offset = -timedelta(days=20)
        warehouse.sync()
        phonexia.simulator.clock_offset = timedelta()
        shortened["consumedFeatures"] = lines
        supertone.api.withdraw(withdrawn)
        warehouse.sync()
        return outputs(warehouse)

    prepare_scenario(project, cases)
    project.write("customers.csv", "subject,product,customer\n*-*,,$1\n*100%s*,,a;b\n,sona*,Voices")
    expected = history(project)
    other = elsewhere()
    found = history(other)

    assert all(expected[table] for table in TABLES)
    for name in expected:
        assert found[name] == expected[name], (name, difference(found[name], expected[name]))
    assert_roll_ups_match(other)
    assert "read-only" in other.run("sql", "DELETE FROM sync_runs", code=2).stderr
