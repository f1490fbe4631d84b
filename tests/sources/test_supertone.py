import itertools
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import Supertone, assert_exact
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.pipelines.simulator.simulator import Simulator


@pytest.fixture
def supertone(case):
    return case("supertone")


@pytest.fixture
def variants(project):
    """An account for each way that the open points about buckets could be."""
    accounts = []
    for n, choices in enumerate(itertools.product([False, True], repeat=3)):
        account = Supertone(Simulator().__enter__(), project)
        api, account.account = account.api, f"way{n}"
        api.end_is_inclusive, api.clips_edge_buckets, api.sends_empty_buckets = choices
        api.masks_keys, api.error_style = n % 2, ("text", "statusCode", "status_code")[n % 3]
        api._rng.seed(n)  # with equal records they would be taken for one account
        account.configure()
        accounts.append(account)
    yield accounts
    for account in accounts:
        account.simulator.__exit__()


@pytest.mark.quick
def test_buckets_grow_shrink_and_vanish_whichever_way_the_api_is(project, variants):
    hour = ago(hours=5).replace(minute=0, second=0, microsecond=0)
    for account in variants:
        account.add(hour, voice_id="stays", model="m", api_key="first-key")
        account.one_of_two = account.add(hour, voice_id="withdrawn")
        account.only_one = account.add(hour - timedelta(hours=3))
    project.sync()
    assert_exact(*variants)

    for account in variants:
        account.add(hour + timedelta(minutes=30), voice_id="stays", model="m", api_key="first-key")
        account.api.withdraw(account.one_of_two)
        account.api.withdraw(account.only_one)
    project.sync()
    assert_exact(*variants)


def test_a_clipped_bucket_never_replaces_a_whole_one(project, variants):
    edge = midnight(10)  # where the first 30-day window ends
    for account in variants:
        for minutes in (-50, -10, 0, 10, 50):
            account.add(edge + timedelta(minutes=minutes), voice_id="v", model="m", api_key="k")
    project.sync()
    assert_exact(*variants)

    project.sync("--since", (edge - timedelta(minutes=30)).isoformat(), "--until", edge.isoformat())
    assert_exact(*variants)


def test_a_backfill_withdraws_an_old_bucket_if_earlier_usage_is_still_there(project, supertone):
    supertone.add(ago(days=20))
    withdrawn = supertone.add(ago(days=12))
    project.sync()

    supertone.api.withdraw(withdrawn)
    project.sync("--since", midnight(13).date())

    assert_exact(supertone)


def test_a_backfill_keeps_the_forgotten_start_of_a_day(project, supertone):
    supertone.api.end_is_inclusive, supertone.api.clips_edge_buckets = True, False
    for hour in (2, 20):
        supertone.add(midnight(35) + timedelta(hours=hour))
    project.sync()
    everything = supertone.expected()

    supertone.api.forget_before(midnight(35) + timedelta(hours=12))
    project.sync("--since", midnight(35).date())

    assert supertone.stored() == everything


def test_missing_dimensions_and_keys_that_mask_alike_lose_no_minutes(project, supertone):
    supertone.api.masks_keys = True
    at = ago(hours=2)
    supertone.add(at, voice_id=None, model=None, api_key=None, minutes_used=Decimal("0.25"))
    for key in ("same-one-tail", "same-two-tail"):
        supertone.add(at, voice_id="v", model="m", api_key=key, minutes_used=Decimal(1) / 60)

    project.sync()

    rows = project.query("SELECT voice_id, minutes_used FROM supertone_usage ORDER BY 1")
    sixtieth = Decimal("0.0166666666666666666666666667")
    assert rows == [("v", sixtieth), ("v", sixtieth), (None, Decimal("0.25"))]


@pytest.mark.parametrize("status", [400, 408])
def test_a_window_that_is_too_large_shrinks(project, supertone, status):
    supertone.api.largest_window, supertone.api.too_large_status = timedelta(days=5), status
    supertone.api.seed(39, scale=0.1)

    project.sync()

    assert_exact(supertone)


def test_voice_names_and_the_balance_are_loaded_but_optional(project, supertone):
    supertone.add(ago(days=35), voice_id="vc2b8e04")
    assert project.sync()["supertone/default"]["balance"] == Decimal("182340.5")
    assert project.query("SELECT voice_id, name FROM supertone_voices") == [("vc2b8e04", "Daniel")]

    supertone.add(ago(minutes=1))
    supertone.simulator.tamper = lambda r, reply: reply if r.path == "/v1/usage" else Reply({}, 403)
    assert project.sync()["supertone/default"]["balance"] is None
    assert_exact(supertone)


def test_a_short_or_unreadable_reply_withdraws_nothing(project, supertone):
    supertone.add(ago(hours=3))
    supertone.add(ago(hours=6))
    project.sync()

    supertone.tamper(lambda request, reply: reply.body["data"].pop() and None)
    assert "1 buckets of a total of 2" in project.sync(code=1)["supertone/default"]["error"]
    assert_exact(supertone)

    supertone.tamper(lambda request, reply: reply.body["data"][0].update(results="oops"))
    assert project.sync()["supertone/default"]["rows_rejected"] == 1
    assert_exact(supertone)
