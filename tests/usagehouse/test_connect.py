from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

import usagehouse
from tests.support.crashes import leave_ledger_unbuilt
from tests.support.explorer import load_ledger
from tests.support.months import bill
from tests.support.project import midnight

MARCH = {"since": date(2026, 3, 1), "until": "2026-04-01"}


def rows(table, *names):
    return [tuple(row[name] for name in names) for row in table.to_pylist()]


@pytest.mark.quick
def test_questions_and_what_their_answers_leave_out(project, caplog, monkeypatch):
    load_ledger(project)
    before = project.database.read_bytes()

    with usagehouse.connect() as ledger:
        monkeypatch.chdir(project.folder.parent)
        whole = ledger.spend()
        assert whole.schema.field("cost").type == pa.decimal128(38, 18)
        assert rows(whole, "cost", "unpriced_records", "unconverted_records") == [
            (project.value("SELECT sum(reporting_cost) FROM usage_records"), 1, 1)
        ]
        assert whole.schema.metadata[b"currency"] == b"USD"
        assert "50 vectors of vectors that is unpriced" in caplog.text
        assert "9 XTS has no exchange rate" in caplog.text
        assert rows(ledger.spend("product", {"product": "embed"}), "cost") == [(None,)]
        assert rows(ledger.spend(since="2020-01-01", until="2020-01-02"), "cost") == [(0,)]

        weeks = ledger.spend(where={"product": "chat", "currency": "USD"}, every="week", **MARCH)
        assert rows(weeks, "period", "cost") == [
            (date(2026, 3, 2), Decimal("31.333333333300000001")),
            (date(2026, 3, 9), 10),
        ]
        meters = ledger.spend(["meter"], {"customer": "Globex"}, **MARCH)
        assert rows(meters, "meter", "cost") == [
            ("tokens", Decimal("7.3333333333")),
            (None, Decimal("6.6666666667")),
        ]
        # What is still unassigned keeps its details, so that rules can be written for it.
        assert rows(ledger.spend("subject", {"customer": None}), "subject", "cost") == [
            ("lost", 3),
            (None, Decimal("1.9")),
        ]
        by_meter = ledger.spend("customer", {"meter": "tokens"}, **MARCH)
        assert dict(rows(by_meter, "customer", "cost"))[None] == 10
        assert b"only its direct cost" in by_meter.schema.metadata[b"caveats"]

        assert not ledger.spend("product", {"customer": "acme"})
        assert (
            "No customer is called 'acme', so that matches nothing. Did you mean 'Acme'?"
            in caplog.text
        )
        for arguments, complaint in (
            ({"by": ["team"]}, "Did you mean 'tag_team'. Choose from: customer, provider"),
            ({"where": {"vendor": "x"}}, "Choose from: customer, provider"),
            ({"where": {"product": 1.5}}, "takes text"),
            ({"every": "fortnight"}, "day, week, month"),
            ({"since": "2026-03-01", "until": "2026-03-01"}, "no days"),
        ):
            with pytest.raises(usagehouse.SettingsError, match=complaint):
                ledger.spend(**arguments)

        query = "SELECT customer, direct_cost, shared_cost, margin FROM customer_margins"
        expected = project.query(f"{query} WHERE usage_month = '2026-03-01'")
        margins = ledger.margins(**MARCH)
        assert {*rows(margins, "customer", "direct_cost", "shared_cost", "margin")} == {*expected}
        assert ("Globex", 1) in rows(margins, "customer", "unknown_records")
        assert ledger.spend(where={"customer": ""}).equals(ledger.spend(where={"customer": None}))
        counted = ledger.sql("SELECT max(cost) AS a, sum(record_count) AS n FROM daily_usage")
        assert rows(counted, "a", "n") == [(1000, 11)]
        with pytest.raises(usagehouse.SettingsError, match="read-only"):
            ledger.sql("DELETE FROM daily_usage")
        assert rows(ledger.status(), "provider", "state") == [("llm", "imported")]

    assert project.database.read_bytes() == before


def test_a_ledger_that_is_behind_raises_and_status_says_why(project, case, monkeypatch):
    with pytest.raises(usagehouse.SettingsError, match="There is no warehouse"):
        usagehouse.connect()
    bill(project, "day,cost\n2026-03-01,1\n")
    ledger, soniox = usagehouse.connect(database=project.database), case("soniox")
    project.set("usagehouse", stale_after_hours=0)
    project.sync()  # which an open connection does not hold up
    assert rows(ledger.alerts(), "kind", "scope") == [("stale", soniox.name)]
    assert b"may be missing: soniox/default" in ledger.spend().schema.metadata[b"caveats"]
    soniox.api.seed(1, scale=0.1)
    leave_ledger_unbuilt(monkeypatch)
    project.sync("--since", midnight(2).date())
    soniox.unconfigure()

    for ask in (ledger.spend, ledger.margins, ledger.alerts, lambda: ledger.sql("SELECT 1")):
        with pytest.raises(usagehouse.UsagehouseError, match="The ledger is behind"):
            ask()
    assert [bool(why) for why in ledger.status()["ledger_behind"].to_pylist()] == [False, True]
    assert "The ledger is behind" in project.run("sql", "SELECT 1").stderr
