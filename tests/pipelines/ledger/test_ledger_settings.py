"""What holds for the whole ledger is the warehouse's, not one worker's."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from tests.support.project import ago, midnight

RATES = "provider,meter,price,unit,currency\nsupertone,generated_audio,2,minute,EUR\n"


@pytest.fixture
def priced(project, case, monkeypatch):
    """Synced with all of the settings, which are then taken away."""
    case("supertone").add(midnight(3).replace(hour=20), minutes_used=Decimal("52.7"))
    case("soniox").add(ago(days=1))
    card = project.write("rates.csv", RATES)
    with monkeypatch.context() as settings:
        settings.setenv("USAGEHOUSE__TIMEZONE", "Asia/Tokyo")
        settings.setenv("USAGEHOUSE__REPORTING_CURRENCY", "EUR")
        assert "Warning" not in project.run("sync").stderr
    card.unlink()


def supertone(project):
    columns = "usage_date, reporting_cost, reporting_currency"
    return project.query(f"SELECT {columns} FROM daily_usage WHERE provider = 'supertone'")


def test_a_worker_with_fewer_settings_keeps_the_ledgers(project, priced):
    before = project.query("FROM daily_usage ORDER BY ALL")
    project.drop("ledger_errors")  # which makes it build all of the ledger again

    assert "Warning" not in project.run("sync", "soniox").stderr

    assert supertone(project) == [(midnight(2).date(), Decimal("105.4"), "EUR")]
    assert project.query("FROM daily_usage ORDER BY ALL") == before


def test_a_change_is_announced_and_clearing_is_explicit(project, priced):
    project.set("usagehouse", timezone="UTC", reporting_currency="USD", rate_card="none")

    errors = project.run("sync", "soniox").stderr

    assert "timezone changes from Asia/Tokyo to UTC" in errors
    assert "reporting_currency changes from EUR to USD" in errors
    assert "The rate card is cleared" in errors
    assert supertone(project) == [(midnight(3).date(), None, "USD")]


@pytest.mark.parametrize(
    ("zone", "moment", "day"),
    [
        ("CET", "2026-06-30T22:30", "2026-07-01"),  # to PostgreSQL, a fixed offset
        ("Etc/GMT+5", "2026-07-01T04:30", "2026-06-30"),
        ("America/Santiago", "2026-04-05T03:30", "2026-04-04"),  # 23:30 for the second time
    ],
)
def test_a_zone_gives_the_same_day_on_every_engine(project, case, zone, moment, day):
    at = datetime.fromisoformat(moment).replace(tzinfo=UTC)
    case("sybilion", start_date="2026-01-01").add(at)
    project.set("usagehouse", timezone=zone)

    project.sync()

    for model in ("usage_records", "daily_usage"):
        assert project.value(f"SELECT usage_date FROM {model}") == date.fromisoformat(day)
