"""What a server needs: another folder, mounted secrets, metrics, and word of old exchange rates."""

import os
import stat
from datetime import date, timedelta
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.crashes import leave_ledger_unbuilt
from tests.support.months import bill
from tests.support.project import ago, midnight
from usagehouse.pipelines.ledger.exchange_rates import installed_history


def test_c_runs_as_if_started_there(project, case):
    case("sybilion").add(ago(minutes=1), eur_cents_charged=250)
    project.write("srv/.dlt/config.toml", '[usagehouse]\nreporting_currency = "EUR"')

    project.run("-C", "srv", "sync")
    project.run("-C", "srv", "export", "--format", "csv", "--out", "bi")

    assert project.json("-C", "srv", "report")["currency"] == "EUR"
    assert (project.folder / "srv/bi/daily_usage.csv").exists()
    assert [path.name for path in Path.cwd().iterdir()] == ["srv"]
    assert "does not exist" in project.run("-C", "nowhere", "sync", code=2).stderr


@pytest.mark.parametrize(
    "saved",
    [str.encode, lambda k: f"{k}\n".encode(), lambda k: f"{k}\r\n".encode("utf-16")],
    ids=["bare", "newline", "powershell"],
)
def test_a_key_comes_from_a_file_that_any_place_may_name(project, case, saved):
    soniox = case("soniox", api_key="")
    project.write("run/key", saved(soniox.api.key))

    for text in ("[sources.soniox]", "[sources.soniox.accounts.eu]"):
        project.write(".dlt/config.toml", f'{text}\napi_key_file = "run/key"')
        assert project.json("check")["ok"]
    project.write(".dlt/config.toml", "")
    for variable in ("SOURCES__SONIOX__API_KEY_FILE", "SONIOX_API_KEY_FILE"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(variable, "run/key")
            assert project.json("check")["checks"][0]["name"] == soniox.name


def test_a_secret_file_that_is_wrong_stops_the_command_and_is_not_quoted(project, case):
    soniox = case("soniox", api_key="")
    project.write("empty", "\n")
    project.write("binary", b"\xff\x00\xfe")
    causes = {"empty": "is empty", "binary": "not a text file", ".": "directory"}
    for path, cause in {**causes, soniox.api.key: "No such file", "/dev/zero": "1 MB"}.items():
        project.set(soniox.section, api_key_file=path)
        error = project.run("sync", code=2).stderr
        assert "sources.soniox.api_key_file" in error
        assert cause in error
        assert soniox.api.key not in error

    project.set(soniox.section, api_key="another")
    assert "are both set" in project.run("sync", code=2).stderr
    project.set(soniox.section, api_key_file="", start_date_file="empty")
    assert "start_date_file" in project.run("sync", code=2).stderr


def test_the_webhooks_address_and_a_destinations_credentials_come_from_files(
    project, case, webhook, simulator
):
    case("soniox")
    project.set("usagehouse", webhook_url="", stale_after_hours=0)
    project.set("usagehouse", webhook_url_file=project.write("hook", f"{simulator.url}\n"))
    project.set("destination.duckdb", credentials_file=project.write("place", "other.duckdb\n"))

    assert len(webhook.news("sync", "--alerts", code=3)) == 1
    assert (project.folder / "other.duckdb").exists()


def test_metrics(project, case, monkeypatch):
    def samples(code=0):
        project.run("status", "--metrics", "node/usage.prom", code=code)
        families = text_string_to_metric_families(path.read_text("utf-8"))
        found = (sample for family in families for sample in family.samples)
        return {(s.name.removeprefix("usagehouse_"), *s.labels.values()): s.value for s in found}

    soniox, path = case("soniox"), project.folder / "node/usage.prom"
    project.sync()
    case("sybilion")

    found = samples()
    states = {key[1:] for key, value in found.items() if key[0] == "account_state" and value}
    assert states == {("default", "soniox", "ok"), ("default", "sybilion", "stale")}
    read = project.cursors()[soniox.table, "default"].timestamp()
    assert found["read_until_timestamp_seconds", "default", "soniox"] == read
    assert found["ledger_behind",] == 0
    os.umask(umask := os.umask(0))
    assert stat.S_IMODE(path.stat().st_mode) == 0o666 & ~umask  # the collector is another user

    before = path.stat().st_ino
    soniox.add(ago(minutes=1))
    leave_ledger_unbuilt(monkeypatch)
    project.sync()
    assert samples(code=1)["ledger_behind",] == 1
    assert path.stat().st_ino != before
    assert list(path.parent.iterdir()) == [path]


def test_old_exchange_rates_are_a_warning_only_where_they_are_used(project, case, monkeypatch):
    last = installed_history().rate(date.max, "USD", "EUR").rate_date
    today = max(midnight(0), ago(days=(midnight(0).date() - last).days - 30))
    monkeypatch.setattr("usagehouse.pipelines.ledger.old_rates.now", lambda: today)
    case("soniox")
    bill(project, f"day,cost,currency\n{last},5,EUR")
    assert "exchange rates" not in project.run("check").output + project.run("status").output

    project.set("usagehouse", reporting_currency="JPY")
    assert f"end on {last}" in str(project.json("check")["checks"])
    project.set("usagehouse", reporting_currency="")
    bill(project, f"day,cost,currency\n{last + timedelta(days=8)},5,EUR")
    for command in ("check", "status"):
        assert "refresh_fx_rates" in project.run(command).output
