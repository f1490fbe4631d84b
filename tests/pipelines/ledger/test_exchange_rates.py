import io
import zipfile
from decimal import Decimal

from tests.support.project import ago
from usagehouse.pipelines.ledger import exchange_rates
from usagehouse.pipelines.simulator.common.wire import Reply


def history(rates):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        lines = [f"{ago(days=days).date()},{rate}," for days, rate in rates.items()]
        zipped.writestr("eurofxref-hist.csv", "\n".join(["Date,USD,", *lines]))
    return archive.getvalue()


def test_an_old_rate_is_pointed_out_and_refreshing_is_opt_in(project, case, monkeypatch):
    monkeypatch.setattr(
        exchange_rates, "installed_history", lambda: exchange_rates.History(history({30: "1.1"}))
    )
    sybilion = case("sybilion")
    sybilion.add(ago(days=2), eur_cents_charged=100)
    sybilion.tamper(lambda request, reply: Reply(history({3: "1.25", 30: "1.1"})), "/ecb.zip")
    project.set("usagehouse", fx_rates_url=f"{sybilion.simulator.url}/ecb.zip")
    since = ("--since", ago(days=9).date())

    project.sync()
    assert sybilion.requests("/ecb.zip") == []
    report = project.json("report", *since)
    assert report["total"] == Decimal("1.1")
    assert f"rate of {ago(days=30).date()}, which is over a week old" in report["notes"][0]

    project.set("usagehouse", refresh_fx_rates="true")
    project.sync()
    report = project.json("report", *since)
    assert report["total"] == Decimal("1.25")
    assert [note for note in report["notes"] if not note.startswith("Not loaded")] == []

    sybilion.tamper(lambda request, reply: Reply(b"<html>"), "/ecb.zip")
    sybilion.add(ago(seconds=1), eur_cents_charged=200)
    assert "Could not refresh" in project.run("sync").stderr
    assert project.json("report", *since)["total"] == Decimal("3.75")
