"""A vendor's variable may be set for another program."""

from dataclasses import replace

import pytest

from tests.support.project import ago
from usagehouse.sources.registry import BUILT_IN


@pytest.fixture
def deepgram(case, project):
    """Configured by its variable alone. The simulator stands in for the vendor's host."""
    account = case("deepgram")
    account.unconfigure()
    account.add(ago(days=1))
    on_loopback = replace(BUILT_IN["deepgram"], base_url=account.simulator.url)
    project.monkeypatch.setitem(BUILT_IN._providers, "deepgram", on_loopback)
    return account


@pytest.fixture
def used(project, case, deepgram):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    project.sync()
    project.monkeypatch.setenv("DEEPGRAM_API_KEY", deepgram.api.key)
    return soniox


def test_in_a_new_warehouse_the_variable_is_enough(project, deepgram):
    project.monkeypatch.setenv("DEEPGRAM_API_KEY", deepgram.api.key)

    assert list(project.sync()) == list(project.sync()) == ["deepgram/default"]


def test_in_a_used_one_it_waits_to_be_named_once(project, deepgram, used):
    assert list(project.sync()) == ["soniox/default"]
    assert "Seen and not used: DEEPGRAM_API_KEY" in project.run("check").stdout
    assert "not used" in project.run("accounts").stdout
    for command in (["status"], ["verify", "--repair"], ["alerts"]):
        assert "deepgram" not in project.run(*command).output
    assert deepgram.simulator.log == []
    assert ("deepgram_billing",) not in project.query("SHOW TABLES")

    project.sync("deepgram")

    assert list(project.sync()) == ["soniox/default", "deepgram/default"]
    assert deepgram.ledger() == deepgram.billed()
    providers = project.query("SELECT DISTINCT provider FROM usage_records ORDER BY 1")
    assert providers == [("deepgram",), ("soniox",)]
    project.monkeypatch.setenv("DEEPGRAM_API_KEY", "not a key")
    assert "deepgram has been synced before, and is skipped" in project.run("sync").stderr


def test_a_setting_of_its_own_starts_it_too(project, used):
    project.write(".dlt/config.toml", "[sources.deepgram]\nlookback_minutes = 5")

    assert "deepgram/default" in project.sync()


def test_it_does_not_hide_that_nothing_is_configured(project, used):
    used.unconfigure()

    assert "usagehouse sync deepgram" in project.run("sync", code=2).stderr


def test_variables_that_make_no_account_stop_nothing(project, used):
    project.monkeypatch.setenv("TWILIO_ACCOUNT_SID", "to do")
    project.monkeypatch.setenv("ELEVENLABS_API_KEY", "your key here")

    assert list(project.sync()) == ["soniox/default"]
    assert "Seen and not used: TWILIO_ACCOUNT_SID" in project.run("check").stdout
    assert "sources.elevenlabs.api_key must be" in project.run("sync", "elevenlabs", code=2).stderr
