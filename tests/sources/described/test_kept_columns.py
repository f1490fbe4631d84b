"""Pages that are decoded straight into columns keep no more than single records do."""

import json

import pytest

from tests.support.acme import DESCRIPTION
from usagehouse.sources.common.records.page_decoder import PageDecoder, TransposedRecords, as_sent
from usagehouse.sources.described.layout import Layout
from usagehouse.sources.described.parsing import parse
from usagehouse.sources.described.records import Preparer

RECORD = {
    **{"id": "a", "createdAt": "2026-03-01T00:00:00Z", "cost": 2, "model": "m"},
    **{"transcript": "private", "caller": {"country": "DE", "phone": "private"}},
}


@pytest.mark.parametrize(
    ("keep", "is_in_columns"), [("model", True), ("caller", False), ("caller.country", False)]
)
def test_a_field_that_is_not_listed_is_in_no_view_of_the_page(keep, is_in_columns):
    description = parse(f"{DESCRIPTION}keep = ['{keep}']")
    [(name, endpoint)] = description.endpoints.items()
    decoder, body = PageDecoder("rows"), json.dumps({"rows": [RECORD]}).encode()
    _, page = (decoder.loads(body)["rows"] for _ in range(2))

    events = Preparer(Layout("acme", name, endpoint, "USD")).events(page)

    assert isinstance(events, TransposedRecords) == is_in_columns
    assert "private" not in str([events[0], as_sent(events)])
    assert events[0]["cost"] == 2
    if is_in_columns:
        assert events.fields.keys() == {
            "id",
            "createdAt",
            "cost",
            "model",
            "record_key",
            "recorded_at",
        }
