import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight


@pytest.fixture
def soniox(case):
    return case("soniox")


@pytest.mark.quick
def test_new_fields_become_columns_and_child_tables_and_are_reported_once(project, soniox):
    first = soniox.add(ago(minutes=9))
    del first["request_scope"]
    project.sync()

    soniox.add(ago(minutes=8))
    last = soniox.add(
        ago(minutes=7),
        regionName="eu",
        cached=True,
        queued_at="2026-05-01T09:00:00+09:00",
        queue_cost_usd="0.0000000007",
        sdk={"name": "py", "version": {"text": "1.10"}},
        tags=["a", "b"],
        speakers=[{"id": 1, "turns": [{"ms": 5}, {"ms": 6}]}],
    )
    run = project.run("sync")

    assert_exact(soniox)
    columns = "region_name, cached, queued_at, queue_cost_usd, sdk__name, sdk__version__text"
    assert project.query(f"SELECT {columns} FROM soniox_usage_logs ORDER BY end_time") == [
        (None,) * 6,
        (None,) * 6,
        ("eu", True, datetime(2026, 5, 1, tzinfo=UTC), Decimal("7e-10"), "py", "1.10"),
    ]
    assert run.stderr.count("soniox_usage_logs.region_name") == 1

    last["tags"] = ["c"]
    assert project.json("sync")["schema_changes"] == []
    tags = project.query("SELECT parent_uuid, list_path, value FROM soniox_usage_logs__tags")
    assert tags == [(last["uuid"], "0", "c")]
    turns = project.query("SELECT list_path, ms FROM soniox_usage_logs__speakers__turns ORDER BY 1")
    assert turns == [("0.0", 5), ("0.1", 6)]


@pytest.mark.quick
def test_a_number_that_turns_fractional_or_to_text_is_kept_and_blocks_nothing(project, soniox):
    soniox.add(ago(hours=3), input_text_tokens=1, retries=123)
    project.sync()

    soniox.add(ago(minutes=3), input_text_tokens=Decimal("1.5"), retries=Decimal("12.5"))
    soniox.add(ago(minutes=2), input_text_tokens="n/a", retries="n/a")
    soniox.add(ago(minutes=1), input_text_tokens=0, retries=Decimal("1e-19"), start_time="never")
    project.sync()
    project.sync()

    sums = project.query("SELECT sum(input_text_tokens), sum(retries) FROM soniox_usage_logs")
    assert sums == [(Decimal("2.5"), Decimal("135.5"))]
    variants = "input_text_tokens__v_text, retries__v_text, start_time__v_text"
    assert project.query(f"SELECT {variants} FROM soniox_usage_logs ORDER BY end_time")[2:] == [
        ("n/a", "n/a", None),
        (None, "1E-19", "never"),
    ]


def test_two_accounts_agree_on_a_new_columns_type(project, soniox):
    project.set("sources.soniox.accounts.other", api_key="other-key")
    soniox.add(ago(minutes=5), tier=1)
    soniox.api.add(ago(minutes=5), "other-key", tier="gold")

    project.sync()

    rows = project.rows("FROM soniox_usage_logs ORDER BY account")
    assert [row.get("tier__v_text") or row["tier"] for row in rows] in ([1, "gold"], ["1", "gold"])


def test_unusable_records_are_set_aside_once_and_the_rest_load(project, case, soniox):
    iqra, sybilion = case("iqra-cursor"), case("sybilion")
    at = ago(minutes=5)
    for account in (soniox, iqra, sybilion):
        account.add(at)
    bad = [
        (soniox, {"uuid": None}, "uuid is missing"),
        (soniox, {"uuid": ""}, "uuid is missing"),
        (soniox, {"end_time": "yesterday"}, "end_time is unusable: yesterday"),
        (soniox, {"cost_usd": "n/a", "tags": ["x"]}, "cost_usd is unusable: n/a"),
        (soniox, {"cost_usd": {"amount": 1}}, "cost_usd is unusable: not a single number"),
        (sybilion, {"id": Decimal("1.5")}, "id is unusable: 1.5"),
        (sybilion, {"created_at": None}, "created_at is missing"),
        (iqra, {"consumedFeatures": [{"totalUsage": "?"}]}, "total_usage is unusable: ?"),
    ]
    added = [(account, account.add(at, **fields), reason) for account, fields, reason in bad]
    soniox.tamper(lambda request, reply: reply.body["usage_logs"].append("not a record"))

    assert project.sync()["sybilion/default"]["rows_rejected"] == 2
    assert "2 records went to rejected_records" in project.run("sync").stderr

    rejected = project.query("SELECT reason, record FROM rejected_records")
    rejected = [(reason, json.loads(record, parse_float=Decimal)) for reason, record in rejected]
    expected = [(reason, record) for _, record, reason in added]
    expected.append(("the record is not a JSON object", "not a record"))
    assert sorted(rejected, key=repr) == sorted(expected, key=repr)
    for account, record, _ in added:
        account.api.withdraw(record)
    assert_exact(soniox, iqra, sybilion)


def test_no_field_name_or_shape_blocks_a_load_or_loses_a_value(project, soniox):
    deep = "deepest"
    for _ in range(55):
        deep = {"level": deep}
    odd = {
        "account": "theirs",
        "Model": "capitalised",
        "_dlt_id": "dlt's",
        "_withdrawn": True,
        "": "nameless",
        "이름": "name",
        "나이": "age",
        'x"; DROP TABLE sync_runs; --': "quoted",
        "9lives": {"_": "underscore"},
        "model__v_text": "lookalike",
        "long" * 80: ["in a long list"],
        "deep": deep,
        "matrix": [["cell"], [], None, {"parent_uuid": "not mine", "list_path": "nor this"}],
    }
    soniox.add(ago(minutes=5), **odd)
    project.sync()
    project.sync()

    assert_exact(soniox)
    tables = project.query("SELECT name FROM (SHOW TABLES) WHERE name LIKE 'soniox%'")
    stored = {
        value for (table,) in tables for row in project.query(f"FROM {table}") for value in row
    }
    sent = {value for value in odd.values() if isinstance(value, str)}
    nested = {"underscore", "in a long list", "deepest", "cell", "not mine", "nor this"}
    assert sent | nested <= stored


def test_data_used_as_field_names_overflows_into_json(project, soniox, monkeypatch):
    for path in ("by_record", "by_column"):
        monkeypatch.setattr(f"usagehouse.sources.common.records.{path}.MAX_COLUMNS", 29)
        monkeypatch.setattr(f"usagehouse.sources.common.records.{path}.MAX_CHILD_TABLES", 1)
    soniox.add(midnight(1), one=[1], two=[2])
    for n in range(20):
        soniox.add(midnight(1) + timedelta(seconds=n + 1), by_user={f"user{n}": n})

    project.sync()

    rows = project.rows("FROM soniox_usage_logs ORDER BY end_time")
    assert len(rows[0]) == 30
    assert (rows[0]["two"], rows[1]["by_user__user0"]) == ("[2]", 0)
    assert json.loads(rows[-1]["_overflow"]) == {"by_user__user19": 19}
