"""The alerts that are posted when they begin, and when they are over."""

import json
import random
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cloud_exports import daily
from tests.support.months import CONTRACTS, bill
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply

BOTH = "sync", "--alerts"


def revoke(case):
    case.simulator.tamper = lambda request, reply: Reply({"message": "no such key"}, 401)


def fired(project, code=3):
    return [(a["kind"], a["scope"]) for a in project.json("alerts", code=code)["alerts"]]


def test_a_revoked_key_is_posted_once_then_its_end_and_then_again(project, case, webhook):
    soniox = case("soniox")
    soniox.add(ago(days=20))
    assert webhook.news(*BOTH, code=0) == []

    for _ in range(2):
        revoke(soniox)
        [began] = webhook.news(*BOTH, code=1)
        assert began.startswith("soniox/default failed to sync.")
        assert "401" in began
        assert soniox.api.key not in began
        assert webhook.news(*BOTH, code=1) == []
        assert fired(project) == [("sync_failed", soniox.name)]
        soniox.behave()
        assert webhook.news(*BOTH, code=0) == [f"Resolved. It was: {began}"]
    assert webhook.news(code=0) == []


def test_one_json_document_has_the_sync_and_its_alerts(project, case):
    case("sybilion").add(midnight(0), eur_cents_charged=500)
    project.set("usagehouse", balance_days=0)
    project.set("usagehouse.budgets", total=1)

    result = project.json(*BOTH, code=3)

    assert (result["ok"], result["accounts"][0]["status"]) == (False, "ok")
    assert [alert["kind"] for alert in result["alerts"]] == ["budget_reached"]
    assert "alerts" not in project.json("sync")


def test_a_failure_of_the_whole_sync_is_posted_and_only_a_sync_ends_it(project, case, webhook):
    case("soniox")
    project.sync()
    mistakes = {"rates.csv": "provider,price\n,", ".dlt/config.toml": "[usagehouse]\ntimzone = 1"}
    for name, text in mistakes.items():
        path = project.write(name, text)
        [began] = webhook.news(*BOTH, code=2)
        assert "rates.csv" in began or "timzone" in began
        assert webhook.news(*BOTH, code=2) == []
        path.unlink()
        assert webhook.news(code=0) == []
        assert webhook.news(*BOTH, code=0) == [f"Resolved. It was: {began}"]


def test_a_mild_failure_hides_no_later_one_not_even_broken_toml(project, case, webhook):
    soniox = case("soniox")
    project.write("customers.csv", "subjct,customer\na,b")
    assert "subjct" in webhook.news(*BOTH, code=2)[0]

    project.set(soniox.section, api_key="", api_key_file="gone")
    assert "api_key_file" in webhook.news(*BOTH, code=2)[0]
    assert "api_key_file" in project.run("status", "--metrics", "usage.prom").stderr
    project.write(".dlt/config.toml", "[oops")
    assert "not valid TOML" in webhook.news(*BOTH, code=2)[0]


@pytest.mark.duckdb_only
def test_a_warehouse_that_cannot_be_opened_is_posted_at_every_run(project, case, webhook):
    case("soniox")
    project.database.write_text("not a database")

    for _ in range(2):
        [text] = webhook.news(*BOTH, code=2)
        assert "not a DuckDB file" in text


def test_a_watched_source_fails_and_recovers(project, watched, webhook):
    watched.land({"march.csv": daily(3, "ten")})
    [began] = webhook.news(*BOTH, code=2)
    assert began.startswith("files/")
    assert "march.csv, line 2" in began

    watched.land({"march.csv": daily(3)})
    assert f"Resolved. It was: {began}" in webhook.news(*BOTH, code=None)


def test_unpriced_usage_is_news_for_each_new_product_until_it_has_a_price(project, webhook):
    def use(days_ago, product):
        text = (
            f"day,product,meter,unit,quantity\n{midnight(days_ago).date()},{product},calls,calls,5"
        )
        bill(project, text, "--add")

    use(30, "old")
    use(3, "old")
    assert webhook.news(code=0) == []
    use(2, "large")
    [first] = webhook.news(code=3)
    assert f"since {midnight(2).date()}: calls of large." in first
    use(1, "large")
    assert webhook.news(code=3) == []
    use(1, "huge")
    [second] = webhook.news(code=3)
    assert "huge" in second

    later = ago(days=-10)
    project.monkeypatch.setattr("usagehouse.pipelines.reporting.ledger_reader.now", lambda: later)
    assert webhook.news(code=0) == []  # no longer new, and not over
    project.write("rates.csv", "provider,meter,price,unit,currency\nllm,calls,1,calls,USD")
    assert webhook.news(*BOTH, code=0) == [f"Resolved. It was: {second}"]


def test_rejected_records_are_over_once_the_provider_has_mended_them(project, case, webhook):
    soniox = case("soniox")
    soniox.add(ago(minutes=5))

    def spoil(request, reply):
        for record in reply.body["usage_logs"]:
            record["cost_usd"] = "n/a"

    project.set("usagehouse", reconcile_after_hours="off")
    soniox.tamper(lambda request, reply: spoil(request, reply := copied(reply)) or reply)
    [began] = webhook.news(*BOTH, code=3)
    assert "soniox/default has records that no total counts: 1 in" in began
    assert "cost_usd is unusable: n/a" in began
    assert webhook.news(*BOTH, code=3) == []

    soniox.behave()
    assert webhook.news(*BOTH, code=0) == [f"Resolved. It was: {began}"]


def copied(reply):
    return Reply(json.loads(reply.encoded()))


def test_a_balance_is_judged_by_last_weeks_spend_and_does_not_flap(project, case, webhook):
    sybilion = case("sybilion")
    for days in range(1, 8):
        sybilion.add(midnight(days), eur_cents_charged=1000)

    def with_balance(euros, code):
        reply = Reply({"balance_eur_cents": euros * 100})
        sybilion.tamper(lambda *_: reply, "/api/v1/me")
        return webhook.news(*BOTH, code=code)

    assert with_balance(0, code=0) == []  # an account that pays afterwards
    assert with_balance(71, code=0) == []
    [began] = with_balance(35, code=3)
    assert "35.00 EUR will run out in about 3.5 days, at 10.00 EUR a day" in began
    assert with_balance(75, code=0) == with_balance(65, code=3) == []
    assert with_balance(0, code=3) == ["sybilion/default's balance has run out."]
    assert len(with_balance(500, code=0)) == 1


@pytest.mark.duckdb_only
def test_credits_are_judged_by_their_readings_without_top_ups(project, case):
    supertone = case("supertone")
    for days, credits in ((4, 1000), (3, 900), (2, 2000), (0, 400)):
        supertone.tamper(lambda *_, left=credits: Reply({"balance": left}), "/v1/credits")
        project.sync()
        when = f"finished_at - INTERVAL {days} DAY"
        project.execute(f"UPDATE sync_runs SET finished_at = {when} WHERE balance = {credits}")

    [alert] = project.json("alerts", code=3)["alerts"]
    assert "in about 0.7 days, at 566.6" in alert["message"]  # 1,700 in three days
    assert "as of" not in alert["message"]

    project.execute("UPDATE sync_runs SET finished_at = finished_at - INTERVAL 2 DAY")
    supertone.tamper(lambda *_: Reply({}, 403), "/v1/credits")
    project.sync()
    [alert] = project.json("alerts", code=3)["alerts"]
    assert f"as of {midnight(2):%Y-%m-%d}, when the balance was last read" in alert["message"]
    project.set("usagehouse", balance_days=0)
    project.run("alerts")


def test_a_prepaid_commitment_that_runs_out(project):
    start, end = midnight(10).date(), midnight(-90).date()
    days = "".join(f"\n{start + timedelta(n)},10" for n in range(10))
    bill(project, f"day,cost{days}")
    for amount, expected in ((135, [("balance_low", "llm")]), (400, [])):
        project.write("contracts.csv", f"{CONTRACTS}llm,,prepaid,,{amount},USD,{start},{end}")
        project.sync()
        assert fired(project, code=None) == expected


def test_a_budget_for_each_customer_gives_way_to_a_customers_own(project):
    costs = {"Acme": 60, "acme/eu": 50, "Big": 500, "Tiny": Decimal("0.01"), "": 900}
    rows = "".join(f"\n{midnight(0).date()},{name},{cost}" for name, cost in costs.items())
    bill(project, f"day,customer,cost{rows}")
    project.write(
        ".dlt/config.toml", '[usagehouse.budgets]\n"customer/*" = 50\n"customer/big" = 1e5'
    )

    assert fired(project) == [("budget_reached", f"customer/{n}") for n in ("Acme", "acme/eu")]
    scopes = [budget["scope"] for budget in project.json("report")["budgets"]]
    assert scopes == ["customer/Acme", "customer/acme/eu", "customer/big"]


@pytest.mark.slow
def test_the_channel_always_knows_who_is_failing(project, case, webhook):
    rng, cases = random.Random(27), [case("soniox"), case("iqra")]
    project.set("usagehouse", reconcile_after_hours="off", balance_days=0)
    project.sync()
    broken, failing, retired, told = set(), set(), set(), set()
    for n in range(36):
        one = rng.choice(cases)
        match rng.choice(
            ["key", "key", "sync", "sync", "alerts", "alerts", "hook", "retire", "name"]
        ):
            case "key":
                broken ^= {one}
                revoke(one) if one in broken else one.behave()
            case "hook":
                webhook.is_down = not webhook.is_down and rng.random() < 0.5
            case "retire":
                project.run("accounts", "retire", one.name, *["--undo"] * (one in retired))
                retired ^= {one}
            case "name":
                project.run("accounts", "rename", one.name, f"name{n}")
                one.move_to(f"name{n}")
            case "sync":
                project.sync(code=int(bool(broken - retired)))
                failing = (failing & retired) | (broken - retired)
            case "alerts":
                posts = webhook.news(code=3 if failing - retired else 0)
                for text in posts:
                    [named] = [each for each in cases if each.name in text]
                    assert text.startswith("Resolved") == (named in told)
                    told ^= {named}
                assert webhook.is_down or told == failing - retired
