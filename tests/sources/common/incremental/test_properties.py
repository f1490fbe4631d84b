"""Windows and cursors, against a model made of plain sets of minutes."""

from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from usagehouse.sources.common.core.errors import BadReply, PagingError, WindowTooLarge
from usagehouse.sources.common.core.times import Span, Spans
from usagehouse.sources.common.incremental.coverage import Coverage
from usagehouse.sources.common.incremental.feed import Covered, Failed
from usagehouse.sources.common.incremental.windows import in_windows

ZERO = datetime(2026, 1, 1, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)

pairs = st.tuples(st.integers(0, 60), st.integers(0, 60))


def span(start, end, unit=MINUTE):
    return Span(ZERO + start * unit, ZERO + end * unit)


def minutes(spans):
    return {m for s in spans for m in range((s.start - ZERO) // MINUTE, (s.end - ZERO) // MINUTE)}


@given(st.lists(pairs), st.lists(pairs))
def test_spans_behave_as_sets(left, right):
    a, b = (Spans(span(*pair) for pair in side) for side in (left, right))
    set_a, set_b = ({m for pair in side for m in range(*pair)} for side in (left, right))

    assert minutes(a | b) == set_a | set_b
    assert minutes(a & b) == set_a & set_b
    assert minutes(a - b) == set_a - set_b
    assert a.length == len(set_a) * MINUTE
    assert Spans.from_json(a.to_json()) == a


@given(st.integers(1, 400 * 24), st.integers(12, 2000))
def test_windows_tile_the_range_within_31_days_and_the_providers_limit(hours, allowed):
    def read(window):
        assert window.length <= timedelta(days=31)
        if window.length > allowed * HOUR:
            raise WindowTooLarge("too large")
        return []

    windows = [event.span for event in in_windows([span(0, hours, HOUR)], read)]

    assert [w.start for w in windows] == [ZERO] + [w.end for w in windows[:-1]]
    assert windows[-1].end == ZERO + hours * HOUR


@given(
    st.integers(1, 200 * 24),
    st.lists(st.sampled_from([None, PagingError, BadReply, WindowTooLarge])),
)
def test_only_windows_that_were_read_count_as_covered(hours, outcomes):
    outcomes, succeeded = iter(outcomes), []

    def read(window):
        if error := next(outcomes, None):
            raise error("scripted")
        succeeded.append(window)
        return []

    whole = span(0, hours, HOUR)
    events = list(in_windows([whole], read))

    assert [event.span for event in events if isinstance(event, Covered)] == succeeded
    is_whole = Spans(succeeded) == Spans([whole])
    assert is_whole or any(isinstance(event, Failed) for event in events)
    assert events[-1].span.end > whole.end - 24 * HOUR  # the newest day is always tried


@given(st.integers(20, 360))
def test_repeated_syncs_reach_back_as_far_as_the_provider_answers(days_kept):
    whole = span(0, 365 * 24, HOUR)
    oldest, asked, covered = whole.end - timedelta(days=days_kept), [], Spans()

    def read(window):
        asked.append(window)
        if window.start < oldest:
            raise WindowTooLarge("a 400 that could mean anything")
        return []

    for _ in range(5):
        events = [event for gap in Spans([whole]) - covered for event in in_windows([gap], read)]
        covered |= [event.span for event in events if isinstance(event, Covered)]

    assert covered.length > timedelta(days=days_kept - 12)
    assert len(asked) < 5 * 50


steps = st.lists(
    st.tuples(
        st.integers(0, 25),  # minutes that pass
        st.none() | st.tuples(st.integers(0, 200), st.integers(0, 200)),  # a backfill's range
        st.none() | st.tuples(st.integers(0, 200), st.integers(0, 200)),  # a range that fails
    ),
    max_size=12,
)


@given(steps, st.integers(0, 20))
def test_the_cursor_never_goes_back_or_over_a_gap_and_no_late_row_is_lost(history, lookback):
    coverage, clock, cursor = Coverage(origin=ZERO), 10, ZERO
    last_read = {}

    for elapsed, backfill, failing in [*history, (lookback + 1, None, None)]:
        clock += elapsed
        due = coverage.due(span(0, clock), lookback * MINUTE)
        if backfill:
            due = Spans([span(*backfill) & span(0, clock)])
        for part in due - ([span(*failing)] if failing else []):
            coverage = coverage.after_reading(part, ZERO + clock * MINUTE, lookback * MINUTE)
            last_read |= dict.fromkeys(minutes([part]), clock)
        coverage = Coverage.from_json(coverage.to_json())

        assert (coverage.cursor or ZERO) >= cursor
        cursor = coverage.cursor or ZERO
        assert minutes([Span(ZERO, cursor)]) <= last_read.keys()

    assert cursor == ZERO + clock * MINUTE
    assert all(last_read[m] >= m + lookback for m in range(clock - lookback))
