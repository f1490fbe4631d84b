import csv
from datetime import timedelta
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tests.support.ledger import load_scenario
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply

NASTY = "=cmd|' /C calc'!A0</script><img src=x onerror=alert(1)>\x1b[2J'); DROP TABLE x; --"


@pytest.mark.quick
def test_report_adds_up_what_was_sent_and_shows_what_is_unpriced(project, case):
    sybilion, supertone = (
        case("sybilion", start_date=""),
        case("supertone", start_date=midnight(70).date()),
    )
    project.set("usagehouse", reporting_currency="EUR")
    this_month = midnight(0).replace(day=1)
    last_month = (this_month - timedelta(days=1)).replace(day=1)
    sybilion.add(this_month, endpoint="forecast", eur_cents_charged=1250)
    sybilion.add(this_month, endpoint=NASTY, eur_cents_charged=250)
    sybilion.add(last_month, eur_cents_charged=1000)
    sybilion.add(last_month - timedelta(seconds=1), eur_cents_charged=7)
    supertone.add(this_month, minutes_used=90)
    project.sync()

    report = project.json("report")
    assert (report["total"], report["previous_total"]) == (15, 10)
    assert report["projected_total"] >= 15
    assert [(p["name"], p["cost"]) for p in report["top_products"]] == [
        ("forecast", Decimal("12.5")),
        (NASTY, Decimal("2.5")),
    ]
    assert [(u["meter"], u["quantity"]) for u in report["unpriced"]] == [("generated_audio", 5400)]
    last = project.json("report", "--month", "last")
    assert (last["total"], last["previous_total"], last["projected_total"]) == (
        10,
        Decimal("0.07"),
        None,
    )

    shown = project.run("report", "--all").stdout
    assert all(text in shown for text in ("15.00 EUR", "+50%", "1.5 hours", "supertone_usage"))
    assert "\x1b" not in shown
    project.run("report", "--html", "out/spend.html")
    page = (project.folder / "out/spend.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page

    project.set("usagehouse", anomaly_days=0)  # early in a month, its first day would be one
    project.set("usagehouse.budgets", supertone=10)
    alerts = project.run("alerts", code=3 if this_month >= midnight(7) else 0)  # new for a week
    assert "'supertone' leaves out unpriced generated_audio" in alerts.stderr
    assert not any("Not loaded" in note for note in report["notes"])
    [note] = project.json("report", "--month", "2020-01")["notes"]
    assert note.endswith(f"no total or comparison: supertone/default before {midnight(70).date()}.")

    for output in (("report", "--html"), ("export", "--format", "focus", "--out")):
        assert "is a DuckDB file" in project.run(*output, project.database, code=2).stderr
        assert "names a folder" in project.run(*output, "new/", code=2).stderr


@pytest.mark.quick
def test_alerts_exit_3_and_reach_the_webhook_once(project, case, simulator):
    iqra, stale = case("iqra"), case("soniox")
    stale.simulator.clock_offset = -timedelta(days=2)
    for back in range(1, 30):
        iqra.add(ago(days=back), metricType="llmTokens", amount=9000 if back == 2 else 1000)
    iqra.add(ago(seconds=1), metricType="apiRequests", amount=5)
    project.write(
        "rates.csv", "provider,meter,price,unit,currency\niqra,api_requests,1,request,USD"
    )
    project.sync()
    project.set("usagehouse", stale_after_hours=72, anomaly_days=1)
    assert project.run("alerts").stdout == "No alerts.\n"

    project.set("usagehouse", stale_after_hours=26, anomaly_days=7)
    project.write(".dlt/config.toml", '[usagehouse.budgets]\ntotal = 1000\n"iqra/default" = 5')
    project.set("usagehouse", webhook_url=f"{simulator.url}/hook/T0KEN-IN-PATH")
    failed = project.run("alerts", code=3)
    assert "The webhook answered HTTP 404" in failed.stderr
    assert "T0KEN" not in failed.output

    simulator.log.clear()
    simulator.tamper = lambda request, reply: Reply(b"ok")
    for _ in range(2):
        alerts = project.json("alerts", code=3)["alerts"]
    assert [(a["kind"], a["scope"]) for a in alerts] == [
        ("budget_reached", "iqra/default"),
        ("anomaly", "iqra/default"),
        ("stale", "soniox/default"),
    ]
    posted = [request.json()["text"] for request, _ in simulator.log]
    assert posted == [f"Usagehouse: {alert['message']}" for alert in alerts]


def test_text_cannot_mention_or_link_in_the_webhook(project, case, simulator):
    soniox = case("soniox", api_key="")
    account = f'[sources.soniox.accounts."<!channel> & co"]\napi_key = "{soniox.api.key}"'
    project.write(".dlt/secrets.toml", account)
    project.sync()
    project.set("usagehouse", stale_after_hours=0, webhook_url=simulator.url)
    simulator.tamper = lambda request, reply: Reply(b"ok")

    project.run("alerts", code=3)

    assert "soniox/&lt;!channel&gt; &amp; co is stale" in simulator.log[0][0].json()["text"]


def test_exports(project, core_cases, monkeypatch):
    core_cases[0].add(ago(days=1), client_reference_id=NASTY)
    core_cases[2].add(ago(days=1), endpoint="@SUM(1)", eur_cents_charged=-5)
    load_scenario(project, core_cases)

    def read(path):
        with (project.folder / path).open(newline="") as file:
            return list(csv.DictReader(file))

    project.run("export", "--format", "parquet", "--out", "bi")
    project.run("export", "--format", "csv", "--out", "bi")
    for model in ("usage_records", "daily_usage", "monthly_spend"):
        rows = project.rows(f"FROM {model}")
        assert sorted(map(str, pq.read_table(f"bi/{model}.parquet").to_pylist())) == sorted(
            map(str, rows)
        )
        costs = [Decimal(row["cost"]) for row in read(f"bi/{model}.csv") if row["cost"]]
        assert sorted(costs) == sorted(row["cost"] for row in rows if row["cost"] is not None)
    texts = {cell for row in read("bi/usage_records.csv") for cell in row.values()}
    assert {f"'{NASTY}", "'@SUM(1)", "-0.05"} <= texts
    assert (
        project.run("sql", "SELECT '=1+1' AS a, -1 AS b", "--format", "csv").stdout
        == "a,b\n'=1+1,-1\n"
    )

    [exported] = project.json("export", "--format", "focus", "--out", "focus.csv")["files"]
    focus = read("focus.csv")
    counts = dict(project.query("SELECT cost_basis, count(*) FROM usage_records GROUP BY 1"))
    assert exported["left_out"] == counts["unpriced"]
    assert exported["rows"] == len(focus) == sum(counts.values()) - counts["unpriced"]
    assert sum(row["x_IsEstimate"] == "true" for row in focus) == counts["rate_card"]
    assert {row["ServiceProviderName"] for row in focus} == {
        row["HostProviderName"] for row in focus
    }
    euros = sum(Decimal(row["BilledCost"]) for row in focus if row["BillingCurrency"] == "EUR")
    assert euros == project.value("SELECT sum(cost) FROM usage_records WHERE currency = 'EUR'")

    def disk_fails(descriptor):
        raise OSError(28, "No space left on device")

    before = {path: path.stat().st_ino for path in (project.folder / "bi").iterdir()}
    monkeypatch.setattr("os.fsync", disk_fails)
    assert "No space left" in project.run("export", "--format", "csv", "--out", "bi", code=1).stderr
    assert {path: path.stat().st_ino for path in (project.folder / "bi").iterdir()} == before
