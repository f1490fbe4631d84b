from types import SimpleNamespace

import pytest

from tests.support.project import ago
from usagehouse.pipelines.simulator.common.wire import Reply


@pytest.fixture
def clock(monkeypatch):
    """Made-up time, for the webhook alone."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr("usagehouse.pipelines.reporting.webhook.time", clock)
    return clock


def test_posts_are_paced_and_retry_after_is_kept(project, case, simulator, clock):
    case("soniox").add(ago(seconds=1))
    project.sync()
    project.set("usagehouse", webhook_url=simulator.url, stale_after_hours=0)
    project.set("usagehouse.budgets", total=0, soniox=0)
    replies = [Reply(b"ok"), Reply(b"", 429, {"retry-after": "7"}), Reply(b"ok")]
    replies += [Reply(b"", 429, {"retry-after": "3600"}), Reply(b"ok")]
    posts = []
    simulator.tamper = lambda request, _: posts.append((clock.now, request.body)) or replies.pop(0)

    assert "a wait of 3600 s" in project.run("alerts", code=3).stderr
    assert "Posted 1 new alert" in project.run("alerts", code=3).stderr

    (first, _), (refused, body), (again, same), (fourth, _), _ = posts
    assert (refused - first >= 1, again - refused >= 7, fourth - again >= 1) == (True,) * 3
    assert body == same
    assert project.value("SELECT count(*) FROM alerts_sent") == 3
