"""The HTTP client against a misbehaving server on loopback."""

import gzip
import threading
from datetime import timedelta
from email.utils import format_datetime

import httpx
import pytest

from tests.support.bad_replies import FAULTS
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.pipelines.simulator.simulator import Simulator
from usagehouse.sources.common import error_message
from usagehouse.sources.common.core.errors import AccountUnusable, BadReply
from usagehouse.sources.common.interface.account_settings import make_account
from usagehouse.sources.common.transport import backoff
from usagehouse.sources.sybilion import PROVIDER


class Stopwatch(threading.Event):
    """Stands in for the stop event, which is what the client sleeps on."""

    def __init__(self):
        super().__init__()
        self.waits = []

    def wait(self, timeout=None):
        self.waits.append(timeout)
        return False


@pytest.fixture
def clock():
    return Stopwatch()


@pytest.fixture
def get(simulator, clock):
    """Fetches once. The server first sends each of `replies`, and then behaves."""

    def fetch(*replies, times=1, **settings):
        queue = list(replies)

        def tamper(request, good):
            reply = queue.pop(0) if queue else good
            return reply(good) if callable(reply) else reply

        simulator.tamper = tamper
        account = make_account(PROVIDER, "default", simulator.settings("sybilion") | settings)
        with PROVIDER.connect(account, clock) as api:
            return [api.get("/api/v1/me") for _ in range(times)][-1]

    return fetch


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_retried(get, simulator, fault):
    timeout = 0.3 if fault == "stall" else 30

    assert get(FAULTS[fault], timeout_seconds=timeout)["api_usage_tier"] == 2
    assert len(simulator.log) >= 2


@pytest.mark.parametrize("status", [400, 401, 403, 404, 422])
def test_a_refusal_is_not_retried(get, simulator, status):
    with pytest.raises((AccountUnusable, BadReply), match=f"HTTP {status} .*no such luck"):
        get(Reply({"error": "no such luck"}, status))

    assert len(simulator.log) == 1


def test_back_off_grows_has_jitter_and_ends(get, clock, monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_BACKOFF_SECONDS", 0.25)
    monkeypatch.setattr(backoff, "LONGEST_BACKOFF_SECONDS", 10)

    with pytest.raises(BadReply, match="Gave up after 8 attempts"):
        get(*[FAULTS["500"]] * 50)

    waits, ideals = list(filter(None, clock.waits)), [0.25, 0.5, 1, 2, 4, 8, 10]
    assert waits == pytest.approx(ideals, rel=0.25)
    assert waits != ideals


def test_after_one_request_has_failed_the_next_only_checks_for_recovery(simulator, clock):
    simulator.tamper = lambda request, good: Reply({}, 500)
    account = make_account(PROVIDER, "default", simulator.settings("sybilion"))

    with PROVIDER.connect(account, clock) as api:
        for ending in (r"8 attempts\.$", "2 attempts, because an earlier request had failed"):
            with pytest.raises(BadReply, match=ending):
                api.get("/api/v1/me")

    assert len(simulator.log) == 10


@pytest.mark.parametrize(
    ("header", "value", "seconds"),
    [
        ("retry-after", "7", 7),
        ("retry-after", "2.5", 2.5),
        ("retry-after", lambda then: format_datetime(then, usegmt=True), 30),
        ("x-ratelimit-reset", lambda then: str(int(then.timestamp())), 30),
        ("x-ratelimit-reset", "12", 12),
        ("retry-after", "soon", 0),
        ("retry-after", "-5", 0),
        ("retry-after", "nan", 0),
    ],
)
def test_the_wait_that_the_server_asks_for_is_kept(get, simulator, clock, header, value, seconds):
    server_now = (simulator.now() - timedelta(hours=3)).replace(microsecond=0)
    text = value(server_now + timedelta(seconds=30)) if callable(value) else value

    get(Reply({}, 429, {header: text, "date": format_datetime(server_now, usegmt=True)}))

    assert max(clock.waits) == pytest.approx(seconds, abs=0.01)


def test_a_wait_of_hours_is_left_to_the_next_sync(get, clock):
    with pytest.raises(AccountUnusable, match="wait of 7200 s"):
        get(Reply({}, 429, {"retry-after": "7200"}))

    assert not any(clock.waits)


def test_the_configured_cap_spaces_requests(get, clock):
    get(times=3, requests_per_second=0.01)

    assert clock.waits == pytest.approx([0, 100, 100], abs=10)


def test_a_redirect_is_followed_only_within_the_origin(get, simulator):
    assert get(Reply(b"", 307, {"location": "/api/v1/me?moved=1"}))["role"] == "user"

    with Simulator() as elsewhere, pytest.raises(AccountUnusable, match="another origin"):
        get(Reply(b"", 302, {"location": f"{elsewhere.url}/api/v1/me"}))
    assert elsewhere.log == []


def test_a_reply_past_64_mb_is_refused_at_once(get, simulator):
    bomb = gzip.compress(b'{"a": "' + b"0" * (65 << 20) + b'"}', compresslevel=1)

    with pytest.raises(BadReply, match="larger than 64 MB"):
        get(Reply(bomb, headers={"content-encoding": "gzip"}))
    with pytest.raises(BadReply, match="compressed more than once"):
        get(Reply(gzip.compress(bomb), headers={"content-encoding": "gzip, gzip"}))
    assert len(simulator.log) == 2


def test_a_reply_past_64_levels_is_refused_at_once(get, simulator):
    def nested(levels):
        return Reply(b'{"a":' * levels + b'"[[["' + b"}" * levels)

    assert "a" in get(nested(64))
    for levels in (65, 100_000):
        with pytest.raises(BadReply, match="more than 64 levels"):
            get(nested(levels))
    assert len(simulator.log) == 3


def test_a_failure_below_http_names_the_host(simulator, clock):
    def refuse(request):
        raise httpx.ConnectError("Name or service not known")

    account = make_account(PROVIDER, "default", simulator.settings("sybilion"))
    with PROVIDER.connect(account, clock) as api:
        api._client = httpx.Client(base_url=simulator.url, transport=httpx.MockTransport(refuse))
        with pytest.raises(AccountUnusable, match=f"Cannot reach {simulator.url}: Name or"):
            api.get("/api/v1/me")


@pytest.mark.parametrize("provider", ["soniox", "supertone", "sybilion", "phonexia", "iqra"])
@pytest.mark.parametrize("status", [400, 429])
def test_each_vendors_error_body_is_understood(simulator, provider, status):
    body = simulator.apis[provider].error(status, "The real cause.").reply.body

    assert "The real cause" in error_message(body)
