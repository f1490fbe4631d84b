from datetime import UTC, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from usagehouse.sources.common.records import jsontext
from usagehouse.sources.common.records.columns import to_column
from usagehouse.sources.common.records.flatten import flatten
from usagehouse.sources.common.records.tables import (
    COUNT,
    INTEGER,
    NUMBER,
    PRECISE_NUMBER,
    TEXT,
    TIME,
)

numbers = st.integers() | st.decimals(allow_nan=False, allow_infinity=False)


@given(
    st.lists(numbers, max_size=4), st.booleans(), st.sampled_from([COUNT, PRECISE_NUMBER, INTEGER])
)
def test_a_number_is_held_exactly_or_flagged(values, quoted, kind):
    column, mismatches = to_column([str(v) for v in values] if quoted else values, kind)

    for position, (sent, held) in enumerate(zip(values, column.to_pylist(), strict=True)):
        assert (held == sent) != (position in mismatches)


@pytest.mark.parametrize(
    ("value", "kind", "held", "exact"),
    [
        ("1e-999999", NUMBER, 0, False),
        ("1e999999", NUMBER, None, False),
        ("NaN", NUMBER, None, False),
        ("1_000", NUMBER, None, False),
        ("1.5e3", NUMBER, 1500, True),
        (True, NUMBER, None, False),
        (Decimal("0.12345678915"), COUNT, Decimal("0.1234567892"), False),
        (2**63, INTEGER, None, False),
        (Decimal("1.5"), INTEGER, None, False),
        (Decimal("1.50"), TEXT, "1.50", True),
        ("2026-03-01T09:00:00+09:00", TIME, datetime(2026, 3, 1, tzinfo=UTC), True),
        ("2026-03-01T00:00:00.0000001", TIME, datetime(2026, 3, 1, tzinfo=UTC), True),
        ("0001-01-01T00:00:00Z", TIME, None, False),
        ("2026-02-30T00:00:00Z", TIME, None, False),
        (1772323200, TIME, None, False),
    ],
)
def test_odd_values(value, kind, held, exact):
    column, mismatches = to_column([value], kind)

    assert (column[0].as_py(), not mismatches) == (held, exact)


names = st.text(max_size=4) | st.sampled_from(["a", "A", "a_b", "aB", "b", "account", "v_text"])
trees = st.recursive(
    st.just(0), lambda inner: st.dictionaries(names, inner, max_size=4), max_leaves=8
)


@given(st.dictionaries(names, trees, max_size=5))
def test_flattening_keeps_every_leaf(record):
    def leaves(tree):
        return sum(map(leaves, tree.values())) if isinstance(tree, dict) else 1

    flat = flatten(record, reserved={"account"})

    assert len(flat) == leaves(record)
    assert "account" not in flat


def test_json_that_is_slightly_broken_still_gives_its_charges():
    body = b'\xef\xbb\xbf{"cost": 0.1, "a": NaN, "b": "\\ud83d cut", "c": "\xff", "d": "\t\\u0000"}'

    assert jsontext.loads(body) == {
        "cost": Decimal("0.1"),
        "a": "NaN",
        "b": "\ufffd cut",
        "c": "\ufffd",
        "d": "\t\ufffd",
    }
