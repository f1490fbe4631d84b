"""Every way to page gives every record, or fails."""

from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.acme import CURSOR, Acme
from tests.support.bills import totals
from tests.support.project import ago
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.pipelines.simulator.simulator import Simulator

NUMBERED = '{ type = "page_number", page_param = "page", base_page = 1, total_path = "count" }'
WINDOW = 'params = { from = "{start}", to = "{end}" }'
WAYS = {
    "cursor": [],
    "in_body": [("cursor_param", "cursor_body_path"), ("params =", 'method = "POST"\njson =')],
    "numbered": [(CURSOR, NUMBERED)],
    "clamped": [
        (CURSOR, '{ type = "offset", offset_param = "at", limit = 50, limit_param = "n" }')
    ],
    "linked": [(CURSOR, '{ type = "json_link", next_url_path = "link" }')],
    "by_header": [(CURSOR, '"header_link"')],
    "rising": [(CURSOR, '{ type = "time", limit = 3, limit_param = "n" }\norder = "oldest_first"')],
    "endless": [(', to = "{end}"', "")],
    "windowless": [
        (WINDOW, 'params = { order = "desc" }\norder = "newest_first"'),
        (CURSOR, NUMBERED),
    ],
    "by_date": [('end = "excluded"', 'format = "%Y-%m-%dT00:00Z", max_days = 5')],
}


@pytest.fixture
def seeded(acme):
    for n in range(20):
        acme.add(ago(days=39) + n // 2 * timedelta(hours=97), cost=f"{n}.0000000001")
    return acme


def test_each_way_reads_all_and_then_little(project, simulator, seeded):
    for name, replacements in WAYS.items():
        Acme(project, simulator, name).describe(*replacements)
        project.set(f"sources.{name}", api_key=f"the-key-of-{name}")
    simulator.tamper = seeded._answer

    project.sync()
    seeded.add(ago(minutes=5), cost="100")
    requests = [account["requests"] for account in project.sync().values()]

    assert totals(project) == dict.fromkeys(["acme", *WAYS], Decimal("290.000000002"))
    assert max(requests) <= 3
    project.run("verify")


@pytest.mark.duckdb_only
def test_a_total_that_is_too_low_or_null_and_a_last_page_that_repeats(project, seeded):
    seeded.describe((CURSOR, NUMBERED))
    seeded.change = lambda request, reply: reply.body.update(
        count=min(6, reply.body["count"]) if request.param("from") < str(ago(days=20)) else None
    )
    project.sync()
    assert seeded.total == Decimal("190.000000002")

    for n in range(3):
        seeded.add(ago(minutes=n + 1))
    seeded.change = lambda request, reply: reply.body.update(rows=seeded.rows[-3:], count=3)
    project.sync()
    assert seeded.total == Decimal("193.000000002")


@pytest.mark.duckdb_only
def test_a_mistake_that_only_replies_show_is_never_an_empty_or_short_result(
    project, simulator, seeded
):
    mistakes = {
        "a": (
            ('cursor_path = "next"', 'cursor_path = "nxt"'),
            "'next' says that more pages follow",
        ),
        "b": ((CURSOR, '"single_page"'), "'next' says that more pages follow"),
        "c": (('cursor_param = "at"', 'cursor_param = "after"'), "goes round in a loop"),
        "d": (
            ('"rows"', '"data"'),
            "no list at 'data'. Where that leads, it has these fields: rows,",
        ),
        "e": (('"id"', '"uuid"'), "no usable 'uuid'. Check endpoints.events.primary_key"),
        "f": (('"createdAt"', '"created"'), "no usable 'created'. Check endpoints.events.time"),
        "g": (("from =", "since ="), "go where the vendor wants them"),
        "h": ((CURSOR, NUMBERED.replace("base_page = 1", "base_page = 0")), "should have"),
    }
    for name, (replacement, _) in mistakes.items():
        Acme(project, simulator, name).describe(replacement)
    simulator.tamper = seeded._answer
    seeded.change = lambda r, reply: reply.body.update(rows=[]) if r.param("page") == "0" else None

    results = project.sync(code=1)

    for name, (_, said) in mistakes.items():
        assert said in results[f"{name}/default"]["error"], name
    assert results["acme/default"]["status"] == "ok"


@pytest.mark.duckdb_only
def test_a_single_page_that_counts_more_and_a_list_in_the_other_order(project, simulator, seeded):
    counts = {
        "a": {"pagination": {"page": 1, "total": 20}},
        "b": {"totalPages": 2},
        "c": {"total_count": 9},
        "money": {"total": 9900, "total_count": 8},
        "rising": {},
    }
    for name in counts:
        order = '\norder = "newest_first"' * (name == "rising")
        replacements = (CURSOR, '"single_page"'), (WINDOW, f'params = {{ as = "{name}" }}{order}')
        Acme(project, simulator, name).describe(*replacements)
    simulator.tamper = seeded._answer
    seeded.change = lambda r, _: Reply({"rows": seeded.rows[:8]} | counts[r.param("as")])

    errors = {name: result["error"] for name, result in project.sync(*counts, code=1).items()}

    for name, field in (("a", "total"), ("b", "totalPages"), ("c", "total_count")):
        assert f"'{field}' says that more pages follow" in errors[f"{name}/default"]
    assert "do not come newest_first" in errors["rising/default"]
    assert errors["money/default"] is None


@pytest.mark.duckdb_only
@pytest.mark.parametrize("way", ["link", "redirect"])
def test_a_key_goes_to_no_other_host(project, seeded, way):
    in_query = 'auth = { type = "api_key", name = "key", location = "query" }'
    seeded.describe(*WAYS["linked"], ('auth = "bearer"', in_query))
    with Simulator() as other:
        link = f"{other.url}/acme/events"
        redirect = Reply(b"", 307, {"location": link})
        seeded.change = lambda _, reply: reply.body.update(link=link) if way == "link" else redirect

        said = project.run("sync", code=1).stderr

        assert (f"do not follow a {way}" in said, "the-acme-key" in said, other.log) == (
            True,
            False,
            [],
        )
    assert seeded.requests[0].param("key") == "the-acme-key"
