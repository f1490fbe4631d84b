import csv
import sys

import duckdb
import pytest

from tests.support.explorer import NASTY, explorer, load_ledger
from tests.support.months import bill
from usagehouse.pipelines.app import open_project

TOKEN = "a-long-and-secret-token"
MARCH = {"since": "2026-03-01", "until": "2026-04-01"}


def test_it_answers_only_as_localhost_only_reads_and_makes_way_for_a_sync(project):
    load_ledger(project)
    with explorer(project) as page:
        assert page.base_url.host == "127.0.0.1"
        for host, status in (
            ("localhost:1", 200),
            ("[::1]", 200),
            ("localhost.example", 403),
            ("", 403),
        ):
            assert page.get("/api/overview", headers={"Host": host}).status_code == status
        assert page.post("/api/spend").status_code == 405
        assert "unsafe" not in page.get("/customers").headers["content-security-policy"]
        for wrong in (
            "by=team",
            "where=x",
            "limit=all",
            "sort=nothing&since=2026-03-01",
            "since=then",
        ):
            assert page.get(f"/api/spend?{wrong}").status_code == 400

        asked = {"by": "customer", "q": "SÖHNE", "format": "csv", **MARCH}
        _, row = csv.reader(page.get("/api/spend", params=asked).text.splitlines())
        assert row == [f"'{NASTY}", "0.5", "0", "0.5", "0", "USD"]

        with duckdb.connect(project.database):  # which fails if the server still has the file
            assert page.get("/api/spend").json()["busy"]
        project.execute("UPDATE ledger_state SET raw_rows = 99")
        with open_project() as syncing, syncing.warehouse.exclusive(["sync"]):
            assert page.get("/api/spend").status_code == 503
        assert "The ledger is behind" in page.get("/api/spend").json()["error"]
        assert page.get("/api/health").json()["ledger_behind"]
        bill(project, "day,cost\n2026-05-01,5\n", provider="gpu")
        found = page.get("/api/spend?since=2026-05-01&until=2026-06-01").json()["found"]
        assert found["total"]["cost"] == "5"


@pytest.mark.quick
def test_any_other_address_needs_a_token_and_no_secret_is_shown(project, case, monkeypatch):
    case("soniox", api_key="a-key-that-is-wrong")
    project.sync(code=1)
    assert "needs a token" in project.run("serve", "--host", "0.0.0.0", code=2).stderr
    project.set("usagehouse", serve_token="short")
    assert "16 characters" in project.run("serve", code=2).stderr
    project.set("usagehouse", serve_token=TOKEN)

    with explorer(project) as page:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic ???"}):
            assert page.get("/api/health", headers=headers).status_code == 401
        assert page.get("/", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
        health = page.get("/api/health", auth=("me", TOKEN), headers={"Host": "costs.example"}).text
        port = page.base_url.port
        assert "another --port" in project.run("serve", "--port", port, code=2).stderr

    assert "HTTP 401" in health
    assert "a-key-that-is-wrong" not in health
    for command, package in (("serve", "starlette"), ("mcp", "mcp")):
        monkeypatch.setitem(sys.modules, package, None)
        assert f'"usagehouse[{command}]"' in project.run(command, code=2).stderr
