"""The fast path must give what the careful one gives, whatever the page."""

import json
from decimal import Decimal
from unittest.mock import patch

import msgspec
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from usagehouse.sources.common.core.errors import BadReply
from usagehouse.sources.common.interface.account_settings import make_account
from usagehouse.sources.common.records import batches, jsontext
from usagehouse.sources.common.records.batches import Records, to_batches
from usagehouse.sources.common.records.by_column import by_column
from usagehouse.sources.common.records.page_decoder import PageDecoder, TransposedRecords
from usagehouse.sources.common.records.tables import Catalog
from usagehouse.sources.registry import BUILT_IN
from usagehouse.sources.soniox.logs import USAGE_LOGS

encode = msgspec.json.Encoder(decimal_format="number").encode

LOG = {"uuid": "u", "end_time": "2026-03-01T10:00:00Z", "model": "이름", "cost_usd": "0.25"}
UNLISTED = {"input_text_tokens": 7, "sdk": {"score": 0.5, "beta": True, "tags": ["t"]}}
PAGE = json.dumps({"logs": [LOG | UNLISTED, LOG], "next": "c"}).encode()
ODDITIES = [
    *(b"null", b"true", b"[]", b"{}", b"NaN", b'""', b"1.5", b"1e3", b"-0", b"9" * 19, b'"7"'),
    *(b'"1e-999999"', b'"-"', b'"."', b'"1.2.3"', b'"2026-03-01"', b'"2026-03-01T10:00:00"'),
    *(b'"\\u0000"', b'"\\ud83d"', b'"\\udc00"', b'"\xff"', b'"\t"', b'"the-\\u006bey"'),
    *(b'"a", "uuid": "b"', b'"a", "new": 1', b"[" * 100 + b"]" * 100, b'"\n"', b'"the-key"'),
    *(b"1e-999999", b"1e300", b"1e40", b"1e76", b"9" * 21, b"9" * 39, b"9" * 76, b"1.50", b"-0.0"),
    *(
        b"0." + b"1" * 19,
        b"0." + b"1" * 39,
        b'"1e"',
        b'"1e+"',
        b'"+1"',
        b'".5"',
        b'"5."',
        b'"0x10"',
    ),
    *(b'"1E5"', b'"1e0000000001"', b'"1e+-1"', b'" 1"', b'"+"', b'"e1"', b"\n7\r\n", b"[null]"),
]
VALUES = [b'"u"', b'"2026-03-01T10:00:00Z"', b'"\\uc774\\ub984"', b'"0.25"', b"7", b'"c"']
VALUES += [b"0.5", b"true", b'["t"]']


def outcome(bodies, table=USAGE_LOGS, *, fast):
    """What a series of pages leaves: the rows, the types of the columns, and the next cursor."""
    account = make_account(BUILT_IN["soniox"], "default", {"api_key": "the-key"})
    catalog, found = Catalog([table], {}), []
    loads = PageDecoder("logs").loads if fast else jsontext.loads
    with patch.object(batches, "by_column", by_column if fast else lambda *_: None):
        for body in bodies:
            try:
                reply = loads(body)
            except (ValueError, BadReply) as error:
                found.append(isinstance(error, BadReply))
                continue
            records = reply.get("logs") if isinstance(reply, dict) else None
            if not isinstance(records, list | TransposedRecords):
                continue
            rows = {
                batch.table.name: [
                    {k: v for k, v in row.items() if v is not None and k != "rejected_at"}
                    for row in batch.data.to_pylist()
                ]
                for batch in to_batches(Records(table, records), account, catalog)
            }
            found.append((rows, reply.get("next")))
    return found, {t.name: {f.name: f.type for f in s} for t, s in catalog.layout().items()}


def assert_same(*bodies, table=USAGE_LOGS):
    assert outcome(bodies, table, fast=True) == outcome(bodies, table, fast=False), bodies


def test_fields_that_no_contract_lists_take_the_fast_path_once_they_have_been_seen():
    decoder, page = PageDecoder("logs"), PAGE.replace(b'"sdk"', '"a \\"새\\" name"'.encode())
    decoder.loads(page)

    reply = decoder.loads(page)

    assert isinstance(reply["logs"], TransposedRecords)
    assert (reply["next"], reply["logs"][-1]["model"]) == ("c", "이름")
    assert by_column(reply["logs"], USAGE_LOGS, Catalog([], {}))


@pytest.mark.parametrize("name", ["", "점수", "größe", "a\x80", 'a"b', "a.b", "$", "0"])
@pytest.mark.parametrize("value", [0.5, [1], {"점수": 0.25}, 7, "text"])
def test_no_name_costs_a_field_its_value(name, value):
    page = json.dumps({"logs": [LOG | {"": False} | {name: value}], name: 1}, ensure_ascii=False)

    assert_same(page.encode(), page.encode())


def test_every_providers_pages_are_flattened_by_column(project, cases, monkeypatch):
    monkeypatch.delattr(batches, "by_record")
    for case in cases:
        case.api.seed(3, scale=0.2)
        for n, record in enumerate(case.api.records()):
            record |= (
                {"Edge": {"zone": "eu", "hops": [{"ms": n}]}, "edge__zone": n} if n % 2 else {}
            )

    assert all(result["rows_added"] for result in project.sync().values())


@pytest.mark.parametrize("value", VALUES)
def test_an_odd_value_changes_nothing(value):
    for oddity in ODDITIES:
        odd = PAGE.replace(b": " + value, b": " + oddity, 1)
        assert odd != PAGE or oddity == value
        assert_same(PAGE, odd, odd)


@settings(max_examples=150)
@given(st.integers(0, len(PAGE)), st.integers(0, 300), st.sampled_from([b"", *ODDITIES]))
@example(0, len(PAGE), b"null")
@example(len(PAGE), 0, b" null")
@example(len(PAGE), 0, b"\0 more")
@example(len(PAGE), 0, PAGE)
def test_a_damaged_page_changes_nothing(start, length, insert):
    assert_same(PAGE, PAGE[:start] + insert + PAGE[start + length :])


names = st.text(max_size=3) | st.sampled_from(
    [
        "",
        "é",
        "이름",
        "a",
        "A",
        "a_b",
        "aB",
        "a__b",
        "b",
        "account",
        "fee",
        "cost_usd",
        "value",
        "list_path",
    ]
)
scalars = st.sampled_from(
    [
        st.booleans(),
        st.integers() | st.integers(0, 9),
        st.decimals(allow_nan=False, allow_infinity=False) | st.decimals(0, 9, places=2),
        st.floats(allow_nan=False, allow_infinity=False).map(lambda x: Decimal(repr(x))),
        st.text(max_size=5),
        st.decimals(-9, 9, places=10).map(str),
        st.datetimes().map(lambda moment: f"{moment.isoformat()}Z"),
    ]
)


def objects(fields):
    return st.fixed_dictionaries({}, optional={k: v | st.none() for k, v in fields.items()})


# A shape is a strategy, so that the records of a page are alike, as real ones are.
shapes = st.recursive(
    scalars,
    lambda inner: (
        st.dictionaries(names, inner, max_size=3).map(objects)
        | inner.map(lambda item: st.lists(item, max_size=2))
        | st.tuples(inner, inner).map(st.one_of)
    ),
    max_leaves=5,
)


@settings(max_examples=200)
@given(st.data(), st.dictionaries(names, shapes, max_size=4), st.sampled_from(sorted(BUILT_IN)))
def test_pages_of_any_shape_give_the_same_rows_and_types(data, fields, provider):
    table = BUILT_IN[provider].table
    required = {name: LOG["end_time"] if name == table.time else 1 for name in table.required}
    records = st.lists(objects(fields).map(lambda extra: required | extra), min_size=1, max_size=3)
    first, second = (encode({"logs": data.draw(records)}) for _ in range(2))

    assert_same(first, first, second, second, table=table)
