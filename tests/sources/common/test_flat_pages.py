"""The quick way must give what the general way gives, whatever the page."""

import json
from contextlib import suppress

from hypothesis import example, given, settings
from hypothesis import strategies as st

from usagehouse.sources.common import jsontext
from usagehouse.sources.common.batches import Records, to_batches
from usagehouse.sources.common.flat_pages import FlatPages, FlatRecords
from usagehouse.sources.common.settings import make_account
from usagehouse.sources.common.tables import Catalog
from usagehouse.sources.soniox import PROVIDER
from usagehouse.sources.soniox.logs import USAGE_LOGS

PAGES = FlatPages(USAGE_LOGS, "logs", "next")
LOG = {"uuid": "u", "end_time": "2026-03-01T10:00:00Z", "model": "이름", "cost_usd": "0.25"}
PAGE = json.dumps({"logs": [LOG | {"input_text_tokens": 7}, LOG], "next": "c"}).encode()
ODDITIES = [
    *(b"null", b"true", b"[]", b"{}", b"NaN", b'""', b"1.5", b"1e3", b"-0", b"9" * 19, b'"7"'),
    *(b'"1e-999999"', b'"-"', b'"."', b'"1.2.3"', b'"2026-03-01"', b'"2026-03-01T10:00:00"'),
    *(b'"\\u0000"', b'"\\ud83d"', b'"\\udc00"', b'"\xff"', b'"\t"', b'"the-\\u006bey"'),
    *(b'"a", "uuid": "b"', b'"a", "new": 1', b"[" * 100 + b"]" * 100),
]
VALUES = [b'"u"', b'"2026-03-01T10:00:00Z"', b'"\\uc774\\ub984"', b'"0.25"', b"7", b'"c"']


def outcome(loads, body):
    account = make_account(PROVIDER, "default", {"api_key": "the-key"})
    with suppress(ValueError, TypeError, KeyError, jsontext.BadReply):
        page = Records(USAGE_LOGS, loads(body)["logs"])
        batches = to_batches(page, account, Catalog([USAGE_LOGS], {}))
        return [
            {name: value for name, value in row.items() if value is not None} | {"rejected_at": 0}
            for batch in batches
            for row in batch.data.to_pylist()
        ]
    return None


def test_an_ordinary_page_goes_the_quick_way():
    reply = PAGES.loads(PAGE)

    assert isinstance(reply["logs"], FlatRecords)
    assert (reply["next"], reply["logs"][-1]["model"]) == ("c", "이름")


def test_an_odd_value_changes_nothing():
    for value in VALUES:
        for oddity in ODDITIES:
            body = PAGE.replace(b": " + value, b": " + oddity, 1)
            assert outcome(PAGES.loads, body) == outcome(jsontext.loads, body), body


@settings(max_examples=150)
@given(st.integers(0, len(PAGE)), st.integers(0, 300), st.sampled_from([b"", *ODDITIES]))
@example(0, len(PAGE), b"null")
@example(len(PAGE), 0, b" null")
@example(len(PAGE), 0, b"\0 more")
@example(len(PAGE), 0, PAGE)
def test_a_damaged_page_changes_nothing(start, length, insert):
    body = PAGE[:start] + insert + PAGE[start + length :]

    assert outcome(PAGES.loads, body) == outcome(jsontext.loads, body)
