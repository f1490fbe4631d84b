"""An account's windows are read side by side, and every promise still holds."""

import signal
import threading
from datetime import timedelta

import pytest

from tests.support.bad_replies import random_faults
from tests.support.cases import assert_exact
from tests.support.project import ago, midnight, wait_until
from usagehouse.pipelines.simulator.common.wire import Reply

LATENCY = 0.05


def a_year_of(case, name, scale, **settings):
    account = case(name, start_date=midnight(365).date(), **settings)
    account.api.seed(364, scale=scale)
    account.simulator.latency = LATENCY
    return account


@pytest.mark.parametrize("limit", [1, 3])
def test_requests_overlap_up_to_max_concurrency(project, case, limit):
    accounts = [
        a_year_of(case, name, 0.02, max_concurrency=limit) for name in ("soniox", "supertone")
    ]

    project.sync()

    assert_exact(*accounts)
    assert [account.simulator.most_in_flight for account in accounts] == [limit, limit]


@pytest.mark.slow
def test_faults_in_concurrent_windows_lose_and_double_nothing(project, case):
    accounts = [
        a_year_of(case, name, 0.05) for name in ("soniox", "supertone", "iqra", "iqra-cursor")
    ]
    for n, account in enumerate(accounts):
        faults = random_faults(0.1, seed=n)

        def without_stalls(request, reply, faults=faults):
            return broken if not (broken := faults(request, reply)).delay else reply

        account.simulator.tamper = without_stalls

    project.sync()

    assert_exact(*accounts)
    assert all(account.simulator.most_in_flight > 1 for account in accounts)
    assert not any(account["gaps"] for account in project.json("status")["accounts"])


@pytest.mark.slow
def test_a_rate_limit_refuses_few_concurrent_requests(project, case, monkeypatch):
    monkeypatch.setattr("usagehouse.sources.common.transport.backoff.FIRST_BACKOFF_SECONDS", 0.25)
    monkeypatch.setattr("usagehouse.sources.common.transport.backoff.LONGEST_BACKOFF_SECONDS", 10)
    iqra = a_year_of(case, "iqra", 0.05)
    iqra.api.requests_per_second = 60

    project.sync()

    assert_exact(iqra)
    statuses = [status for _, status in iqra.simulator.log]
    assert statuses.count(429) < 0.05 * len(statuses)


def test_a_slow_early_window_still_shows_that_a_later_hour_was_withdrawn(project, case):
    supertone = case("supertone", start_date=midnight(365).date())
    for days in range(300, 200, -1):
        supertone.add(ago(days=days))
    withdrawn = supertone.add(ago(days=50))
    project.sync()

    supertone.api.withdraw(withdrawn)
    supertone.simulator.latency = LATENCY
    supertone.tamper(lambda request, reply: setattr(reply, "delay", 0.3 * bool(reply.body["data"])))
    project.sync("--since", midnight(365).date())

    assert supertone.simulator.most_in_flight > 1
    assert_exact(supertone)


@pytest.mark.slow
def test_a_signal_keeps_the_windows_beyond_one_that_hangs(project, case):
    soniox = a_year_of(case, "soniox", 0.05)
    hung, released = str((midnight(365) + timedelta(days=4 * 31)).date()), threading.Event()
    soniox.tamper(
        lambda r, reply: hung in r.param("start_time") and not released.is_set() and Reply(delay=60)
    )

    def saved():
        return str(ago().date()) in project.run("status", code=None).stdout

    with project.spawn("sync") as process:
        wait_until(lambda: len(soniox.requests()) == 12)
        wait_until(saved)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 143
    released.set()

    [status] = project.json("status")["accounts"]
    assert [gap["start"][:10] for gap in status["gaps"]] == [hung] == [status["cursor"][:10]]
    assert project.sync()["soniox/default"]["requests"] == 2
    assert_exact(soniox)
