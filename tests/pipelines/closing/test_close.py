import json
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.crashes import each_cut
from tests.support.guides import follow_guide
from tests.support.months import (
    APRIL,
    CONTRACTS,
    INVOICES,
    MARCH,
    MAY,
    bill,
    booked,
    failures,
    journal,
    last_month,
    set_today,
)
from tests.support.project import midnight
from usagehouse.pipelines.simulator.common.wire import Reply

USAGE = (
    "day,product,subject,cost\n2026-03-05,chat,a-1,{}\n2026-03-06,chat,,40\n2026-04-05,chat,a-1,7\n"
)


def statements(project, month):
    written = project.json("statement", "--all", "--month", month)["statements"]
    files = (project.folder / one[kind] for one in written for kind in ("page", "csv"))
    return {path.name: path.read_text("utf-8") for path in files}


@pytest.mark.quick
def test_a_closed_month_stays_and_what_changes_it_is_booked_in_the_next(project):
    project.write("customers.csv", "subject,customer\na-*,Acme\n")
    project.write("allocations.csv", "split_by\ncost\n")
    bill(project, USAGE.format(60))
    assert booked(project) == {(MARCH, MARCH): 100, (APRIL, APRIL): 7}

    assert "Closed 2026-03 at 100.00 USD." in project.run("close", "2026-03").stdout
    sent = statements(project, "2026-03")
    project.write("customers.csv", "subject,customer\na-*,Globex\n")
    bill(project, USAGE.format("72.50"), "--replace")

    assert booked(project, "customer") == {
        (MARCH, MARCH, "Acme"): 100,
        (APRIL, MARCH, "Acme"): -100,
        (APRIL, MARCH, "Globex"): Decimal("112.5"),
        (APRIL, APRIL, "Globex"): 7,
    }
    report = project.json("report", "--month", "2026-03")
    side_by_side = [report["books"]["usage"][name] for name in ("booked", "current", "change")]
    assert [report["total"], *side_by_side] == [
        Decimal("112.5"),
        100,
        Decimal("112.5"),
        Decimal("12.5"),
    ]
    assert statements(project, "2026-03") == sent
    april = statements(project, "2026-04")
    assert "adjustment,llm,,,,,-100.00,For March 2026" in april["Acme-2026-04.csv"]
    assert "total,,,,,,119.50" in april["Globex-2026-04.csv"]

    assert project.json("close", "2026-04")["total"] == Decimal("19.5")
    project.run("accounts", "remove", "llm/default", "--yes")

    closed = {(MARCH, MARCH): 100, (APRIL, MARCH): Decimal("12.5"), (APRIL, APRIL): 7}
    assert booked(project, where="is_closed") == closed
    assert booked(project) == closed | {(MAY, MARCH): Decimal("-112.5"), (MAY, APRIL): -7}
    assert statements(project, "2026-04") == april

    assert "which is 2026-04" in project.run("close", "2026-03", "--reopen", code=2).stderr
    project.run("close", "2026-04", "--reopen")

    assert booked(project) == {(MARCH, MARCH): 100, (APRIL, MARCH): -100}
    listed = [(c["month"], bool(c["reopened_at"])) for c in project.json("close")["closes"]]
    assert listed == [("2026-03", False), ("2026-04", True)]


def test_a_kill_leaves_the_month_closed_or_open(project):
    bill(project, USAGE.format(60))
    project.run("close", "2026-03")
    bill(project, "day,cost\n2026-03-09,5\n", "--add")
    whole = {(MARCH, MARCH): 100, (APRIL, MARCH): 5, (APRIL, APRIL): 7}

    for _ in each_cut(project, "close", "2026-04", stride=3):
        totals = [close["total"] for close in project.json("close")["closes"]]
        assert totals in ([100], [100, 12])
        if project.has_views:
            assert booked(project) == whole

    assert booked(project, where="is_closed") == booked(project) == whole
    assert len(project.json("close")["closes"]) == 2


@pytest.mark.duckdb_only
def test_the_checklist_names_each_cause_and_changes_nothing(project, case):
    first, day = last_month(), timedelta(days=1)
    month, start = f"{first:%Y-%m}", (first - day).date()
    soniox, supertone = case("soniox", start_date=start), case("supertone", start_date=start)
    case("phonexia")
    project.write(
        "rates.csv", "provider,meter,price,unit,currency\nphonexia,processed_audio,1,hour,USD"
    )
    for one in (soniox, supertone):
        one.simulator.clock_offset = first + 20 * day - midnight(0)
    soniox.add(first + 9 * day, cost_usd="30")
    supertone.add(first + 9 * day, minutes_used=2)
    project.sync()
    bill(project, f"day,currency,cost\n{first.date()},XTS,5\n")
    project.write("invoices.csv", f"{INVOICES}soniox,,{month},S-77,USD,47.60,7.60\n")
    project.write("contracts.csv", f"{CONTRACTS}soniox,,fee,,10,USD,{month},\n")
    before = project.database.read_bytes()

    said = "\n".join(failures(project, month))

    for cause in (
        "contracts.csv has changed",
        "soniox/default is not read for 21 to",
        "unpriced",
    ):
        assert cause in said
    for cause in ("5.00 XTS is unconverted", "S-77 of soniox", "10.00 USD more"):
        assert cause in said
    assert project.database.read_bytes() == before

    project.set("usagehouse.units_per_usd", xts=5)
    project.write(
        "rates.csv",
        "provider,meter,price,unit,currency\nphonexia,processed_audio,1,hour,USD\nsupertone,generated_audio,1,minute,USD",
    )
    for one in (soniox, supertone):
        one.simulator.clock_offset = timedelta()
    project.sync()
    soniox.add(first + 10 * day, cost_usd="1")
    project.run("verify", "soniox", code=1)

    [differs] = failures(project, month)
    assert (
        f"soniox/default differs from its provider's totals on {(first + 10 * day).date()}"
        in differs
    )
    assert project.json("close", month, "--dry-run", "--accept", "Why not")["status"] == "ready"
    assert project.json("close")["closes"] == []

    project.run("close", month, "--accept", "One late call, says Soniox")

    [close] = project.json("close")["closes"]
    assert (close["total"], close["accepted"]) == (30 + 10 + 2 + 1, "One late call, says Soniox")
    noted = " ".join(item["detail"] for item in close["checklist"] if item["status"] == "noted")
    assert "llm/default comes from files" in noted
    assert "supertone/default has no invoice" in noted
    assert differs in project.run("close").stdout


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_months_close_in_order_and_with_all_that_their_end_makes_due(project):
    set_today(project, "2026-03-31")
    project.write("contracts.csv", f"{CONTRACTS}llm,,minimum,,500,USD,2026-03,\n")
    bill(project, USAGE.format(60))
    assert failures(project, "2026-03") == ["March 2026 is not over in UTC."]
    set_today(project, "2026-06-01")
    assert "charged only up to 2026-03-31" in failures(project, "2026-03")[0]
    project.sync()

    assert project.json("close", "2026-03")["total"] == 500

    assert project.json("close", "2026-03")["status"] == "already_closed"
    for month, cause in (("05", "close 2026-04 first"), ("02", "begin with"), ("07", "not begun")):
        assert cause in failures(project, f"2026-{month}", "--accept", "Anyway")[0]
    assert "needs a reason" in project.run("close", "2026-04", "--accept", " ", code=2).stderr
    assert [project.json("close", f"2026-{month}")["total"] for month in ("04", "05")] == [500, 500]


@pytest.mark.duckdb_only
def test_the_books_survive_a_copy_and_a_rename_and_alert_once_for_each_change(project, simulator):
    project.set("usagehouse", webhook_url=simulator.url)
    posts = []
    simulator.tamper = lambda request, _: posts.append(json.loads(request.body)) or Reply(b"ok")
    set_today(project, "2026-04-20")
    project.write("contracts.csv", f"{CONTRACTS}llm,default,fee,,1,USD,2026-03,\n")
    bill(project, USAGE.format(60))
    project.write("invoices.csv", f"{INVOICES}llm,default,2026-03,A,USD,101,\n")
    project.run("close", "2026-03")
    project.run("alerts")
    bill(project, USAGE.format("72.50"), "--replace")

    [alert] = project.json("alerts", code=3)["alerts"]
    set_today(project, "2026-05-02")  # which neither may take for a reason to charge May's fee
    project.run("accounts", "rename", "llm/default", "europe")
    project.run("alerts", code=3)
    project.run("copy", "--to-database", "copy.duckdb")
    project.database = project.folder / "copy.duckdb"

    assert alert["kind"] == "restatement"
    assert "changed by +12.50 USD: llm/default/chat +12.50" in alert["message"]
    assert len(posts) == 1
    assert booked(project, "account") == {
        (MARCH, MARCH, "europe"): 101,
        (APRIL, MARCH, "europe"): Decimal("12.5"),
        (APRIL, APRIL, "europe"): 8,
    }
    assert project.query(
        "SELECT account, difference FROM invoice_checks WHERE invoice_ids = 'A'"
    ) == [("europe", Decimal("-12.5"))]
    bill(project, "day,cost\n2026-03-09,5\n", "--add", "--account", "europe")
    project.run("alerts", code=3)
    assert ["+17.50 USD" in post["text"] for post in posts] == [False, True]


@pytest.mark.duckdb_only
def test_another_zone_or_currency_is_refused_and_so_are_books_that_were_changed(project):
    bill(project, USAGE.format(60))
    project.run("close", "2026-03")

    for name, value in (("timezone", "Asia/Tokyo"), ("reporting_currency", "EUR")):
        project.set("usagehouse", **{name: value})
        assert "close 2026-03 --reopen" in project.run("sync", code=2).stderr
        assert name in bill(project, "day,cost\n2026-05-09,5\n", code=2).stderr
        project.unset("usagehouse", name)
    assert project.json("report", "--month", "2026-05")["total"] == 0

    project.execute("UPDATE bookings SET reporting_cost = 99")
    assert "add up to 99" in project.run("report", "--month", "2026-03", code=1).stderr
    project.run("close", "2026-03", "--reopen")
    project.set("usagehouse", reporting_currency="EUR")
    project.sync()
    assert project.json("close", "2026-03")["currency"] == "EUR"


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_the_journal_balances_at_the_rounded_total_and_stays(project):
    project.write(
        ".dlt/config.toml",
        '[usagehouse.journal.debit]\nllm = 6010\ntax = "1400 VAT"\n"llm/credit" = "=6090"\n',
    )
    rows = [f"2026-03-05,@{n},Usage,0.334" for n in range(3)]
    rows += ["2026-03-05,@0,Tax,19", "2026-03-05,@0,Credit,-4", "2026-03-05,@3,Usage,0.001"]
    bill(project, "day,account,type,cost\n" + "\n".join(rows))
    project.run("close", "2026-03")
    march = journal(project, "2026-03")
    bill(project, "day,account,cost\n2026-03-09,@0,-2.5\n2026-04-09,@0,8\n", "--add")

    balances = {}
    for line in march:
        balances[line["account"]] = (
            balances.get(line["account"], 0) + line["debit"] - line["credit"]
        )
    assert balances == {
        "6010": 1,
        "1400 VAT": 19,
        "'=6090": -4,
        "Liabilities:Accounts payable": -16,
    }
    assert {line["provider_account"] for line in march} == {"'@0", "'@1", "'@2"}
    assert min(min(line["debit"], line["credit"]) for line in march) == 0
    assert journal(project, "2026-03") == march
    adjustment = [line for line in journal(project, "2026-04") if line["usage_month"] == "2026-03"]
    assert [(line["date"], line["credit"]) for line in adjustment] == [
        ("2026-04-30", 0),
        ("2026-04-30", Decimal("2.5")),
    ]
    assert "adjustment for March 2026" in adjustment[0]["description"]
    for key, complaint in (("taxes", "Did you mean 'tax'?"), ("lm/tax", ""), ("llm/taxes", "")):
        project.write(".dlt/config.toml", f'[usagehouse.journal.debit]\n"{key}" = 1\n')
        said = project.run("export", "--format", "journal", "--out", "j.csv", code=2).stderr
        assert f"'{key}'" in said
        assert complaint in said


@pytest.mark.duckdb_only
def test_a_discount_goes_to_who_earned_it_and_a_prepayment_leaves_the_payable(project):
    project.set("usagehouse.journal.credit", prepaid="Prepaid", default="Payable")
    rows = "llm,,discount,,10,,,\nllm,default,prepaid,,100,USD,2026-03,2026-12\n"
    project.write("contracts.csv", CONTRACTS + rows)
    project.write("customers.csv", "account,subject,customer\ndefault,a-*,Acme\n")
    project.write("allocations.csv", "meter,split_by\ndiscount,llm/usage_cost\n")
    bill(project, USAGE.format(60))
    project.run("close", "2026-03")

    said = bill(project, "day,cost\n2026-03-09,50\n", "--add").stderr

    assert "March 2026 is closed, and has changed. Its spend is now +45.00 USD" in said
    assert booked(project, "customer", "is_closed AND customer = 'Acme'") == {
        (MARCH, MARCH, "Acme"): 54
    }
    for month, expected in (
        ("03", {"Prepaid": 90, "Payable": 0}),
        ("04", {"Prepaid": 10, "Payable": Decimal("41.3")}),
    ):
        lines = journal(project, f"2026-{month}")
        for name, credit in expected.items():
            assert sum(x["credit"] - x["debit"] for x in lines if x["account"] == name) == credit

    assert "customers.csv" in project.run("accounts", "rename", "llm/default", "eu").stderr
    assert "Write the new name" in failures(project, "2026-04")[0]
    assert "still charges it" in project.run("accounts", "remove", "llm/eu", "--yes").stderr


@pytest.mark.duckdb_only
def test_the_guide_does_what_it_shows(project):
    assert follow_guide(project, "month-end.md") == 4
    assert "6020 Subscriptions,20.00," in (project.folder / "march.csv").read_text()
