from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.project import ago, midnight
from tests.support.variants import assert_each_ties, variants
from usagehouse.pipelines.simulator.apis.twilio import PARENT, SUBACCOUNTS

LINES = "SELECT subject, meter, quantity, cost FROM usage_records"


@pytest.fixture
def twilio(case):
    return case("twilio")


def use_api_key(twilio, kind):
    twilio.api.key_kind = kind
    twilio.configure(api_key=twilio.api.key_sid, api_secret=twilio.api.key_secret())


@pytest.mark.quick
def test_each_day_ties_whichever_way_the_api_is(project):
    ways = [
        {"order": "shuffled", "largest_page": 40, "idle_rows": "null", "total_count": ""},
        {"idle_rows": "absent", "price_is_number": True, "sends_as_of": False, "currency": "gbp"},
        {"largest_window": timedelta(days=3), "refuses_future_days": True},
    ]
    with variants(project, "twilio", ways, start_date=midnight(4).date(), max_attempts=1) as cases:
        cases[1].api.make_record = cases[1].any_record
        assert_each_ties(project, cases, days=4, scale=0.3)
    assert not project.query("FROM daily_usage WHERE reporting_cost IS NULL")


def test_overlapping_categories_and_subaccounts_count_once(project, twilio):
    twilio.api.spellings = {"sms-outbound": "SMS-Outbound"}
    day, sub = ago(days=2), SUBACCOUNTS[0]
    twilio.charge(day, "1", account_sid=PARENT, category="calls-inbound-local", usage=10)
    twilio.charge(day, "2", account_sid=sub, category="authy-sms-outbound", usage=20)
    twilio.charge(day, "4", account_sid=sub, category="amazon-polly")
    twilio.charge(day, "8", account_sid=sub, category=None)
    twilio.charge(day, "16", account_sid=PARENT, category="pv")

    result = project.sync()["twilio/default"]

    assert set(project.query(LINES)) == {
        (PARENT, "calls-inbound", 10, 1),
        (PARENT, "pv", None, 16),
        (sub, "sms-outbound", 20, 2),
        (sub, "other", None, 12),
    }
    assert (result["balance"], result["balance_unit"]) == (Decimal("412.87345"), "USD")


@pytest.mark.parametrize("kind", ["standard", "main"])
def test_an_api_key_reads_the_whole_and_doubles_no_subaccount(project, twilio, kind):
    twilio.charge(ago(days=2), "1", account_sid=PARENT, usage=10)
    twilio.charge(ago(days=2), "2", account_sid=SUBACCOUNTS[0], usage=20)
    project.sync()

    use_api_key(twilio, kind)
    project.sync()

    assert project.query(LINES) == [(PARENT, "calls-sip", 30, 3)]


def test_a_subaccount_that_has_vanished_keeps_its_history_and_its_share(project, twilio):
    gone = SUBACCOUNTS[0]
    twilio.charge(ago(days=5), "2", account_sid=gone, usage=20)
    project.sync()

    twilio.api.vanished = {gone}
    twilio.charge(ago(days=3), "4", account_sid=gone)
    warned = project.run("sync").stderr

    assert set(project.query(LINES)) == {(gone, "calls-sip", 20, 2), (None, "other", None, 4)}
    assert "the accounts that can be read" in warned


@pytest.mark.parametrize(
    ("way", "said"),
    [
        ({"overlaps": {"calls-sip": "calls-client"}}, "`other` is negative"),
        ({"misses_subaccounts": {"totalprice"}}, "the total differs"),
    ],
)
def test_a_negative_remainder_is_kept_with_a_warning(project, twilio, way, said):
    vars(twilio.api).update(way)
    twilio.charge(ago(days=2), "3", account_sid=SUBACCOUNTS[0])
    twilio.charge(ago(days=2), "1", account_sid=PARENT, category="lookups")

    assert said in project.run("sync").stderr

    assert project.value("SELECT cost FROM usage_records WHERE meter = 'other'") == -3
    project.run("verify")


def test_days_that_fall_short_of_their_own_total_replace_nothing(project, twilio):
    twilio.charge(ago(days=2), "3")
    project.sync()

    twilio.tamper(lambda request, reply: reply.body.update(usage_records=[]))
    project.sync(code=1)

    assert twilio.ledger() == twilio.billed()


def test_a_next_page_on_another_host_is_not_followed(project, twilio, simulator):
    twilio.tamper(lambda request, reply: reply.body.update(next_page_uri=f"{simulator.url}/x"))

    assert "not at Twilio's own path" in project.sync(code=1)["twilio/default"]["error"]
    assert simulator.log == []


def test_each_way_to_give_credentials(project, twilio):
    api, variables = twilio.api, project.monkeypatch
    project.unset(twilio.section, "api_key", "account_sid")
    variables.setenv("TWILIO_ACCOUNT_SID", PARENT)
    assert "TWILIO_AUTH_TOKEN" in project.run("check", code=2).stderr

    variables.setenv("TWILIO_API_KEY", api.key_sid)
    variables.setenv("TWILIO_API_SECRET", api.key_secret())
    project.run("check")
    variables.setenv("TWILIO_AUTH_TOKEN", "another-programs-token")
    project.set(twilio.section, api_key=api.key_sid, api_secret=api.key_secret())
    project.run("check")
    project.unset(twilio.section, "api_key", "api_secret")
    variables.setenv("TWILIO_AUTH_TOKEN", api.key)
    project.run("check")

    variables.setenv("TWILIO_ACCOUNT_SID", api.key_sid)
    assert "must be AC and 32 hex digits" in project.run("check", code=2).stderr
    project.write(".dlt/config.toml", '[sources.twilio]\nauth_token = "in-the-wrong-file"')
    assert "meant to be shared" in project.run("check", code=2).stderr


def test_a_subaccount_that_leaves_the_total_too_keeps_its_history(project, twilio):
    record = twilio.charge(ago(days=5), "20", account_sid=SUBACCOUNTS[0])
    twilio.charge(ago(days=5), "1", account_sid=PARENT)
    project.sync()

    twilio.api.vanished = {SUBACCOUNTS[0]}
    twilio.api.withdraw(record)
    project.sync()

    assert list(twilio.ledger().values()) == [21]


def test_the_token_and_an_api_key_of_one_account_count_once(project, twilio):
    twilio.charge(ago(days=2), "6", account_sid=SUBACCOUNTS[0])
    twilio.account = "by_key"
    use_api_key(twilio, "standard")

    assert "count twice" in project.sync(code=1)["twilio/by_key"]["error"]
    assert project.value("SELECT sum(cost) FROM daily_usage") == 6
