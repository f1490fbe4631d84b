"""A new version beside one that counts, and the refusals that can come of it."""

from collections.abc import Collection
from dataclasses import dataclass

from ....sources.common import Span, Spans
from ....sources.common.core.errors import SettingsError
from ....sources.common.core.times import EPOCH
from ..bills import ALWAYS, Bill, days_of
from ..evidence import hull
from ..plan import Cut
from ..versions import Version
from .findings import Candidate
from .settings import WatchedSource

OR_ADD = 'overlap = "add" if its files hold further charges'


class Doubt(SettingsError):
    """Its message names the setting that settles it."""


@dataclass(frozen=True)
class Meeting:
    candidate: Candidate
    new: Version
    """The candidate's version, with the stored parts that it only adds to."""
    old: Version
    source_names: Collection[str]
    held_by: int | None
    """The import that has held the candidate's very files, if one has."""

    @property
    def source(self) -> WatchedSource:
        return self.candidate.source

    @property
    def is_within_source(self) -> bool:
        return self.old.source == self.source.name

    @property
    def is_between_sources(self) -> bool:
        """Not for what was imported by hand, or by a source that the settings no longer have."""
        return not self.is_within_source and self.old.source in self.source_names

    def doubt(self, bill: Bill, why: str, advice: str) -> Doubt:
        old = self.old
        held = f"import {old.import_id} ({old.name})" if old.is_stored else old.name
        what = f"{self.new.name} overlaps {held} for {bill.label}, {days_of(bill.span)}"
        sentences = f"{what}, and was not imported", why, advice
        return Doubt(" ".join(f"{sentence}." for sentence in sentences if sentence))

    def covers_less(
        self, winner: Version, loser: Version, bill: Bill, lack: str | None, *, may_add: bool
    ) -> Doubt:
        earlier = "its own earlier version" if loser.name == winner.name else loser.name
        return Doubt(
            f"{winner.name} covers less of {bill.label}, {days_of(bill.span)}, than {earlier}, "
            f"which it would replace: {lack}. {self.new.name} was not imported. If it is not half "
            f"copied, set complete = true in {self.source.section} if its newest version is always "
            f"the whole truth{f', or {OR_ADD}' * may_add}."
        )


def restates(one: Version, other: Version) -> bool:
    """Whether the rows say that they are two versions, and not two parts."""
    pairs = [(a, b) for a in one.bills for b in other.bills if a.is_same_payers(b)]
    if not pairs or any(a.equal_days(b) for a, b in pairs):
        return bool(pairs)
    # A cloud's parts may share a few charges, which differ only in columns that are not read.
    return (one.keys.share(other.keys) or 0) > (0.5 if pairs[0][0].billing_account else 0)


def all_of(loser: Version, winner: Version) -> list[Cut]:
    """But corrections alone never replace a month."""
    corrections = [bill for bill in winner.bills if bill.has_only_corrections]
    charges = [bill for bill in winner.bills if not bill.has_only_corrections]

    def is_only_corrected(bill: Bill) -> bool:
        if any(bill.period & other.period for other in charges):
            return False
        return any(not charges or bill.period & other.period for other in corrections)

    return [
        Cut(loser, bill, ALWAYS)
        for bill in loser.bills
        if bill.has_only_corrections or not is_only_corrected(bill)
    ]


def with_whole_first_day(cut: Cut, winner: Version, newer: Bill) -> list[Cut]:
    """A window such as the last 720 hours has only a part of its first day. Where that day alone
    has shrunk, the earlier version's stays.
    """
    older, (first, *later) = cut.bill, sorted(newer.days)
    ours, theirs = newer.days[first], older.days.get(first)
    has_moved_on = ours.starts.start > min(older.period).start and newer.span.end > older.span.end
    is_cut_off = (
        theirs and 0 <= ours.cost < theirs.cost and ours.starts.start <= theirs.starts.start
    )
    is_next_day_same = not newer.equal_days(older).isdisjoint(later[:1])
    if not (theirs and is_cut_off and has_moved_on and is_next_day_same):
        return [cut]
    day = hull([ours.starts, theirs.starts])
    return [cut._replace(during=cut.during - [day]), Cut(winner, newer, Spans([day]))]


def late_times(bill: Bill) -> Spans:
    """Before its billing period, if it has charges from then."""
    before = Span(EPOCH, min(bill.period).start)
    return Spans([before] if any(day.starts & before for day in bill.days.values()) else [])
