"""The simulator refuses what the contracts forbid; otherwise passing against it proves little."""

import httpx
import pytest

from tests.support.project import REPOSITORY
from usagehouse.pipelines.simulator.simulator import Simulator

JANUARY = {"start_time": "2026-01-01T00:00:00Z", "end_time": "2026-02-01T00:00:00Z"}


@pytest.fixture
def ask(simulator):
    def request(provider, path, key=None, **params):
        key = key or simulator.apis[provider].key
        scheme = "Token" if provider == "iqra" else "Bearer"
        headers = {"authorization": f"{scheme} {key}", "x-sup-api-key": key}
        if provider == "iqra":
            return client.post(path, json=params, headers=headers)
        return client.get(path, params=params, headers=headers)

    with httpx.Client(base_url=simulator.url, trust_env=False, verify=False) as client:
        yield request


@pytest.mark.parametrize(
    ("provider", "path", "valid", "mistakes"),
    [
        (
            "soniox",
            "/v1/usage-logs",
            JANUARY | {"limit": 1000},
            [
                {"limit": 1001},
                {"end_time": "2026-02-01T00:00:01Z"},
                {"end_time": JANUARY["start_time"]},
                {"start_time": "2026-01-05"},
                {"sort": "newest"},
                {"cursor": "made-up"},
            ],
        ),
        (
            "supertone",
            "/v1/usage",
            JANUARY | {"page_size": "20.0"},
            [
                {"page_size": 21},
                {"breakdown_type": ["voice_id", "voice_name"]},
                {"breakdown_type": "voice_id,model"},
                {"bucket_width": "week"},
                {"next_page_token": "made-up"},
            ],
        ),
        ("sybilion", "/api/v1/usage", {"limit": 200}, [{"limit": 201}, {"page": 0}, {"sort": "x"}]),
        (
            "iqra",
            "/api/v1/user/usage/history",
            {"pageSize": 100, "startDate": "2026-01-01T00:00Z", "endDate": "2026-02-01T00:00Z"},
            [{"pageSize": 101}, {"endDate": "2026-06-01T00:00Z"}, {"metricType": "x"}],
        ),
    ],
)
def test_limits_and_keys_are_enforced(ask, provider, path, valid, mistakes):
    assert ask(provider, path, **valid).status_code == 200
    assert ask(provider, path, key="wrong", **valid).status_code == 401
    for mistake in mistakes:
        assert ask(provider, path, **valid | mistake).status_code == 400, mistake


@pytest.mark.parametrize(
    ("provider", "path", "size", "given", "taken"),
    [
        ("soniox", "/v1/usage-logs", "limit", "next_page_cursor", "cursor"),
        ("supertone", "/v1/usage", "page_size", "next_page_token", "next_page_token"),
    ],
)
def test_a_cursor_is_bound_to_its_query(simulator, ask, provider, path, size, given, taken):
    simulator.apis[provider].seed(5, scale=0.2)
    end = simulator.now().date()
    query = {"start_time": f"{end.fromordinal(end.toordinal() - 5)}T00:00:00Z", size: 1}
    cursor = {taken: ask(provider, path, **query, end_time=f"{end}T00:00:00Z").json()[given]}

    assert ask(provider, path, **query, **cursor, end_time=f"{end}T00:00:00Z").status_code == 200
    assert ask(provider, path, **query, **cursor, end_time=f"{end}T00:00:01Z").status_code == 400


def test_a_days_traffic_depends_only_on_its_date():
    short, long = Simulator(), Simulator()
    for name in short.apis:
        short.apis[name].seed(3)
        long.apis[name].seed(9)
        records = short.apis[name].records()[:40]

        assert len(records) > 10
        assert all(record in long.apis[name].records() for record in records)


def test_it_shares_no_code_with_the_sources():
    files = [
        p
        for p in (REPOSITORY / "pipelines/simulator").rglob("*.py")
        if p.name not in ("run.py", "bills.py", "hard_cases.py", "deep_check.py")
    ]

    assert [p.name for p in files if "sources.common" in p.read_text()] == []
