"""One file, or one run's files, written again under the same names."""

from datetime import timedelta

from ....sources.common import Span, Spans
from ....sources.common.core.times import DAY, END_OF_TIME
from ....sources.files.names import times_in
from ..bills import ALWAYS, Bill
from ..evidence import hull
from ..plan import Cut
from ..shortfall import missing_days, shortfall, stray_rows
from ..versions import Version
from .meeting import Meeting, all_of, late_times, with_whole_first_day

_ZONES = timedelta(hours=14)


def is_rewritten(meeting: Meeting) -> bool:
    """Not if the name now holds another payer's bill."""
    if meeting.candidate.digests.keys().isdisjoint(meeting.old.digests):
        return False
    ours, theirs = (
        {bill.billing_account for bill in version.bills if bill.billing_account}
        for version in (meeting.new, meeting.old)
    )
    return not (ours and theirs) or bool(ours & theirs)


def cuts_of_rewritten(meeting: Meeting) -> list[Cut]:
    cuts = all_of(meeting.old, meeting.new)
    if _is_whole_truth(meeting):
        return cuts
    if not meeting.new.bills:
        return []
    found = []
    for cut in cuts:
        cut = cut._replace(during=_restated(meeting, cut.bill))
        same = [bill for bill in meeting.new.bills if bill.owners & cut.bill.owners]
        found += with_whole_first_day(cut, meeting.new, same[0]) if len(same) == 1 else [cut]
    return found


def _is_whole_truth(meeting: Meeting) -> bool:
    now, before = meeting.candidate.digests, meeting.old.digests
    return bool(
        meeting.candidate.manifest
        or meeting.source.is_complete
        or before.items() <= now.items()  # only the settings have changed
        or (len(now) > 1 and before.keys() <= now.keys())  # parts are no rolling window
        or _is_one_days_file(meeting.old, meeting.new)
    )


def _is_one_days_file(old: Version, new: Version) -> bool:
    """Named for the day that its rows are from, in any time zone. That is no rolling window."""
    if not new.bills:
        return False
    rows = hull([old.span, new.span])
    days = (time.replace(hour=0, minute=0, second=0) for time in times_in(new.file))
    is_short = rows.end - rows.start <= DAY + timedelta(hours=1)
    return is_short and any(
        day - _ZONES <= rows.start and rows.end <= day + DAY + _ZONES for day in days
    )


def _restated(meeting: Meeting, theirs: Bill) -> Spans:
    """What fell off its start is a rolling window's history. What fell off its end is gone,
    unless the window has moved back.
    """
    new, old = meeting.new, meeting.old
    assert old.period
    same = [bill for bill in new.bills if bill.period & theirs.period]
    if theirs.billing_account and same:
        start = min(bill.span.start for bill in same)
        during = Spans([Span(start, END_OF_TIME)]) | late_times(same[0])
        during = ALWAYS if start <= theirs.span.start else during
    else:
        start = new.span.start
        during = Spans([Span(start, new.span.end if start < old.period.start else END_OF_TIME)])
    has_moved_on = start > theirs.span.start or new.span.end > old.span.end
    if has_moved_on and len(same) == 1 and _has_only_strays(same[0], theirs, during):
        lack = shortfall(same[0], theirs, during)
        raise meeting.covers_less(new, old, theirs, lack, may_add=False)
    return during


def _has_only_strays(ours: Bill, theirs: Bill, during: Spans) -> bool:
    """A few late rows for the month before do not make the next month's file restate it."""
    missing = missing_days(ours, theirs, during)
    is_sparse = len(missing) > 1 and 2 * len(missing) > len(theirs.days_in(during))
    is_next_month = max(ours.days).replace(day=1) > max(theirs.days).replace(day=1)
    return bool(is_sparse or (missing and is_next_month) or stray_rows(ours, theirs, during))
