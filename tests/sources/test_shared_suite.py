"""What every source must do. Each test runs all of them, through dlt into the warehouse."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.case import HISTORY_DAYS
from tests.support.cases import ALL_CASES, CORE_CASES, assert_exact
from tests.support.project import ago, midnight
from usagehouse.sources.registry import BUILT_IN


@pytest.fixture
def cases(case):
    return [case(name) for name in ALL_CASES]


def with_history(cases):
    return [case for case in cases if case.has_history]


def moment(edge):
    """Unix seconds or milliseconds, or ISO 8601."""
    if str(edge).isdecimal():
        return datetime.fromtimestamp(int(str(edge)[:10]), UTC)
    return datetime.fromisoformat(edge)


def seed(cases, days=HISTORY_DAYS - 1, scale=0.1):
    for case in cases:
        case.api.seed(days, scale=scale)


def test_every_provider_has_a_case():
    assert {case.provider for case in ALL_CASES.values()} == set(BUILT_IN)


@pytest.mark.quick
def test_a_first_load_a_quiet_repeat_and_late_rows(project, cases, writes):
    seed([case for case in cases if not case.is_daily], scale=0.4)
    for case in cases:
        case.api.seed(3, seed=1, scale=3)
    first = project.sync()
    assert_exact(*cases)
    assert all(first[case.name]["rows_added"] > 0 for case in cases)
    for case in cases:
        case.simulator.log.clear()
    project.set("usagehouse", reconcile_after_hours="off")
    writes.clear()

    again = project.sync()
    assert_exact(*cases)
    assert {again[case.name]["rows_added"] for case in with_history(cases)} <= {0}
    requests = {case.name: len(case.simulator.log) for case in cases}
    assert sum(requests[case.name] for case in cases if type(case) in CORE_CASES.values()) <= 20
    assert 1 <= min(requests.values()) <= max(requests.values()) <= 15, requests
    # A counter's new snapshot is a new row, also where it has not moved.
    assert {table.split("_")[0] for table in writes.tables} | writes.days.keys() <= {"phonexia"}

    for case in cases:
        case.add(ago(minutes=55))
        case.add(ago(seconds=1))
    project.sync()
    assert_exact(*cases)


def test_any_number_of_rows_may_share_a_timestamp(project, cases):
    at = ago(minutes=10).replace(microsecond=0)
    for case in cases:
        for _ in range(2 * (case.page_size or 10) + 1):
            case.add(at)
    project.sync()
    assert_exact(*cases)

    for case in cases:
        case.add(at)
    project.sync()
    assert_exact(*cases)


def test_an_empty_account_gets_its_table_and_a_cursor(project, cases):
    before = ago(seconds=3)

    project.sync()

    assert_exact(*cases)
    for case in cases:
        assert project.cursors()[case.table, case.account] >= getattr(
            case, "readable_until", before
        )


@pytest.mark.parametrize(("blank", "extra"), [("null", 0), ("absent", 1), ("empty", -1)])
def test_last_page_variants(project, core_cases, blank, extra):
    """However the end is marked, and whether the last page is full, short or has one row."""
    cases = core_cases
    for case in with_history(cases):
        case.api.last_cursor = case.api.unset_reference = blank
        case.api.last_token = "absent" if blank == "absent" else "null"
        case.api.omits_nulls = blank == "absent"
        step = timedelta(seconds=1) if case.page_size else timedelta(hours=1)
        for n in range((case.page_size or 20) + extra):
            case.add(midnight(3) + n * step)

    project.sync()

    assert_exact(*cases)
    soniox, supertone, sybilion, _, paged, cursor = (case.requests()[0] for case in cases)
    assert soniox.param("limit") == "1000"  # each asks for its largest page
    assert supertone.param("page_size") == "20"
    assert sybilion.param("limit") == "200"
    assert (paged.json()["pageSize"], cursor.json()["limit"]) == (100, 100)


def test_rows_on_window_edges_load_once_and_windows_stay_within_31_days(project, cases):
    tick = timedelta(microseconds=1)
    for case in with_history(cases):
        case.configure(start_date=midnight(70).date())
        case.add(midnight(70))
        for days in (30, 31, 60, 62):
            for offset in (-tick, timedelta(), tick):
                case.add(midnight(70 - days) + offset)

    project.sync()

    assert_exact(*cases)
    for case in cases:
        for request, _ in case.simulator.log:
            asked = request.json() if request.body else {k: v[0] for k, v in request.query.items()}
            edges = [v for k, v in asked.items() if k.lower().startswith(("start", "end"))]
            if edges:
                start, end = sorted(map(moment, edges))
                assert end - start <= timedelta(days=31)


def test_a_backfill_reads_its_range_and_leaves_the_cursor_alone(project, cases):
    cases = with_history(cases)
    since, until = midnight(100), midnight(60)
    for case in cases:
        case.add(ago(days=1))
    project.sync()
    cursors = project.cursors()

    for case in cases:
        unwanted = [case.add(since - timedelta(seconds=1)), case.add(until)]
        case.add(since)
        case.add(until - timedelta(seconds=1))
        case.unwanted = unwanted
    project.sync("--since", since.date(), "--until", until.isoformat())

    for case in cases:
        for record in case.unwanted:
            case.api.withdraw(record)
    assert_exact(*cases)
    assert project.cursors() == cursors


def test_a_backfill_before_the_first_sync_hides_no_history(project, cases):
    seed(cases)

    project.sync("--since", midnight(5).date())
    project.sync()

    assert_exact(*cases)


def test_a_backfill_from_the_cursor_on_keeps_the_lookback_due(project, cases):
    for case in cases:
        case.simulator.clock_offset = -timedelta(days=3)
    project.sync()

    for case in cases:
        case.simulator.clock_offset = timedelta()
        case.add(ago(days=3, minutes=50))
    project.sync("--since", ago(days=3, minutes=1).isoformat())
    project.sync()

    assert_exact(*cases)


def test_a_local_clock_ahead_of_the_providers_loses_nothing(project, cases):
    for case in cases:
        case.simulator.clock_offset = -timedelta(days=4)
        case.add(ago(days=5))
    project.sync()

    for case in cases:
        case.simulator.clock_offset = -timedelta(days=2)
        case.add(ago(days=3))
    project.sync()

    assert_exact(*cases)


@pytest.mark.duckdb_only
def test_only_the_warehouse_is_needed_and_two_never_share_a_cursor(project, core_cases, isolated):
    cases = core_cases
    seed(cases)
    project.sync()

    project.database = project.folder / "second.duckdb"
    project.sync("--database", project.database)
    assert_exact(*cases)

    shutil.rmtree(isolated)
    isolated.mkdir()
    moved = project.database.rename(project.folder / "moved.duckdb")
    assert sum(r["requests"] for r in project.sync("--database", moved).values()) <= 20


def test_named_accounts_have_their_own_keys_rows_and_cursors(project, cases):
    cases = [case for case in cases if case.account == "default"]
    for case in cases:
        case.add(ago(days=9))
    project.sync()

    for case in cases:
        [(at, record)] = case.api.account().entries
        ids = {
            name: record[name] for name in ("id", "uuid", "call_id", "request_id") if name in record
        }
        case.api.add(at + timedelta(seconds=1), "the-second-key", **ids)  # which must not collide
        case.api.add(ago(days=8), "the-second-key")
        second = case.simulator.settings(case.provider) | {"api_key": "the-second-key"}
        project.set(f"sources.{case.provider}.accounts.second", **second)
    project.sync()

    assert_exact(*cases)
    for case in cases:
        case.account = "second"
        assert case.stored() == case.expected(case.api.account("the-second-key").entries)


def test_history_stays_when_the_provider_forgets_it(project, cases):
    cases = with_history(cases)
    seed(cases)
    project.sync()
    expected = [case.expected() for case in cases]
    counts = project.query("FROM iqra_usage_counts ORDER BY ALL")

    for case in cases:
        case.api.sends_empty_buckets = True
        case.api.forget_before(midnight(10))
    project.sync("--since", midnight(HISTORY_DAYS).date())

    assert [case.stored() for case in cases] == expected
    kept = project.query("SELECT account, day, metric, amount FROM iqra_usage_counts ORDER BY ALL")
    assert kept == [row[:4] for row in counts]


def test_an_earlier_start_date_adds_history_and_a_later_one_skips_none(project, cases):
    for case in cases:
        case.add(ago(days=50))
        case.simulator.clock_offset = -timedelta(days=9)
    project.sync()

    for case in cases:
        case.simulator.clock_offset = timedelta()
        case.add(ago(days=7))
        case.configure(start_date=midnight(2).date())
    project.sync()
    for case in with_history(cases):
        assert case.stored() == case.expected(case.api.account().entries[1:])

    for case in cases:
        case.configure(start_date=midnight(60).date())
    project.sync()
    assert_exact(*cases)
