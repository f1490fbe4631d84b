"""The pacer against common kinds of rate limiter, in made-up time."""

import math
import random
from collections import deque

import pytest

from usagehouse.sources.common.transport import backoff
from usagehouse.sources.common.transport.pacer import Pacer

RATE = 5


@pytest.fixture(autouse=True)
def real_waits(monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_BACKOFF_SECONDS", 0.25)
    monkeypatch.setattr(backoff, "LONGEST_BACKOFF_SECONDS", 10)
    monkeypatch.setattr(backoff, "random", random.Random(0))


# A limiter takes the time of a request, and gives the seconds until it would have been allowed.
def sliding_window(seconds=1):
    served = deque([-math.inf], maxlen=RATE * seconds)

    def limiter(moment):
        wait = served[0] + seconds - moment if len(served) == served.maxlen else 0
        if wait <= 0:
            served.append(moment)
        return wait

    return limiter


def fixed_window():
    served = []

    def limiter(moment):
        if served[-RATE:].count(int(moment)) == RATE:
            return int(moment) + 1 - moment
        served.append(int(moment))
        return 0

    return limiter


def token_bucket(size):
    full_at = 0.0

    def limiter(moment):
        nonlocal full_at
        wait = full_at - (size - 1) / RATE - moment
        if wait <= 0:
            full_at = max(full_at, moment) + 1 / RATE
        return wait

    return limiter


def run(limiter, hint, latency, requests):
    """Seconds taken, and requests refused."""
    moment, refused, rng = 0.3, 0, random.Random(1)
    pacer = Pacer(None, clock=lambda: moment)
    for _ in range(requests):
        for failures in range(1, 20):
            moment += pacer.delay() + 0.08 * (rng.random() < 0.03)  # a commit holds the thread up
            pacer.started()
            wait = limiter(moment + rng.uniform(0, 0.002))
            moment += latency
            if wait <= 0:
                break
            pacer.throttled()
            refused += 1
            moment += backoff.retry_wait(failures, hint(wait), throttled=True)
        pacer.succeeded()
    return moment, refused


@pytest.mark.parametrize("latency", [0.005, 0.1])
@pytest.mark.parametrize(
    "hint", [math.ceil, float, lambda wait: None], ids=["whole", "exact", "none"]
)
@pytest.mark.parametrize(
    ("limiter", "requests", "share"),
    [
        (sliding_window, 150, 0.9),
        (fixed_window, 150, 0.9),
        (lambda: token_bucket(5), 150, 0.9),
        (lambda: token_bucket(20), 150, 0.9),
        (lambda: token_bucket(1), 1000, 0.8),
        (lambda: sliding_window(10), 1500, 0.8),
    ],
    ids=["sliding", "fixed", "bucket of 5", "bucket of 20", "no burst", "ten seconds"],
)
def test_most_of_the_rate_is_used_and_little_is_refused(limiter, requests, share, hint, latency):
    seconds, refused = run(limiter(), hint, latency, requests)

    assert requests / seconds >= share * RATE
    assert refused / (requests + refused) < 0.05


@pytest.mark.parametrize(("hint", "seconds_each"), [(0.0, 0.02), (None, 1)])
def test_429s_at_random_do_not_slow_it_without_end(hint, seconds_each):
    rng = random.Random(2)

    seconds, _ = run(lambda moment: rng.random() < 0.1, lambda wait: hint, 0.005, 2000)

    assert seconds / 2000 < seconds_each
