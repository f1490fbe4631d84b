"""Lists that change while they are paged through, and lists that are null."""

from datetime import timedelta

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight

LISTS = {
    "soniox": lambda body: (body, "usage_logs"),
    "supertone": lambda body: (body, "data"),
    "sybilion": lambda body: (body, "usage_events"),
    "iqra": lambda body: (body["data"], "items"),
    "iqra-cursor": lambda body: (body["data"], "items"),
}


@pytest.mark.parametrize(
    ("name", "goes", "comes"),
    [
        ("iqra", "oldest", "new"),
        ("iqra", "newest", "late"),
        ("iqra", "oldest", "late"),
        ("sybilion", "oldest", "new"),
        ("sybilion", "newest", "late"),
        ("supertone", "oldest", "new"),
    ],
)
def test_pages_that_shift_under_an_unchanged_total_hide_nothing(project, case, name, goes, comes):
    account = case(name, start_date=midnight(6).date())
    count, step = (30, 120) if name == "supertone" else (250, 10)
    records = [account.add(midnight(5) + n * timedelta(minutes=step)) for n in range(count)]
    gone = records[0 if goes == "oldest" else -1]

    def shift(request, reply):
        if not account.requests():
            account.api.withdraw(gone)
            late = {"id": 1} if name == "sybilion" else {}
            account.add(ago(hours=2)) if comes == "new" else account.add(midnight(6), **late)

    account.tamper(shift)
    project.sync()

    missing = account.expected() - account.stored()
    newcomer = account.expected(account.api.account().entries[-1:]) if comes == "new" else {}
    assert set(missing) <= set(newcomer)  # which is not older than the sync


@pytest.mark.parametrize("name", LISTS)
def test_null_is_an_empty_list_where_the_reply_shows_that_nothing_is_left(project, case, name):
    account = case(name)
    account.add(ago(days=5))

    def as_null(request, reply):
        holder, key = LISTS[name](reply.body)
        holder[key] = holder[key] or None

    account.tamper(as_null)
    project.sync()
    account.api.forget_before(ago(seconds=0))
    project.sync()
    project.run("check")

    assert account.stored().total() >= 1


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("soniox", {"usage_logs": None}),
        ("soniox", {"next_page_cursor": None}),
        ("soniox", {"usage_logs": None, "next_page_cursor": "more"}),
        ("soniox", {"usage_logs": None, "next_page_cursor": None, "error": "degraded"}),
        ("supertone", {"data": None, "next_page_token": None}),
        ("supertone", {"data": None, "total": 3}),
        ("sybilion", {"usage_events": None, "pagination": {"page": 1, "total": 3}}),
        ("iqra", {"data": {"items": None, "pagination": {"page": 1, "totalItems": 3}}}),
        ("iqra-cursor", {"data": {"items": None, "hasNextPage": True, "nextCursor": "more"}}),
        ("phonexia", {"items": None}),
    ],
)
def test_a_null_that_proves_nothing_is_not_taken_for_no_usage(project, case, name, body):
    account = case(name, start_date=midnight(1).date())
    account.add(ago(hours=3))
    account.tamper(lambda request, reply: setattr(reply, "body", body))

    project.sync(code=1)
    account.behave()
    project.sync()

    assert_exact(account)
