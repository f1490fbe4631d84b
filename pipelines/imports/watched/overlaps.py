"""Two versions that have rows for the same payer and time, and that no export ties together."""

from dataclasses import dataclass
from posixpath import basename

from ....sources.common import Span, Spans
from ....sources.common.core.times import END_OF_TIME
from ....sources.files import names
from ..bills import ALWAYS, Bill
from ..plan import Cut
from ..shortfall import missing_sub_accounts, shortfall
from ..versions import Version
from .meeting import OR_ADD, Meeting, late_times, restates
from .ordering import stated_order


def cuts_of_overlaps(meeting: Meeting) -> list[Cut]:
    return [
        cut
        for ours in meeting.new.bills
        for theirs in meeting.old.bills
        if _overlap(ours, theirs) and (cut := _Overlap(meeting, ours, theirs).cut())
    ]


def _overlap(ours: Bill, theirs: Bill) -> bool:
    if ours.billing_account and theirs.billing_account and not ours.period & theirs.period:
        return False
    are_interleaved = all(
        any(day.span & other.span for day in bill.days.values())
        for bill, other in ((ours, theirs), (theirs, ours))
    )
    return (are_interleaved or bool(ours.equal_days(theirs))) and ours.is_same_payers(theirs)


@dataclass(frozen=True)
class _Overlap:
    meeting: Meeting
    ours: Bill
    """The new version's."""
    theirs: Bill

    def cut(self) -> Cut | None:
        """None if both count."""
        meeting, ours, theirs = self.meeting, self.ours, self.theirs
        new, old, source = meeting.new, meeting.old, meeting.source
        if self._are_apart():
            return None
        if self._was_replaced_by_hand():
            return Cut(new, ours, ALWAYS)

        is_newer = self._stated_order()
        equal = ours.equal_days(theirs)
        adds_nothing, holds_all = equal == ours.days.keys(), equal == theirs.days.keys()
        brings_manifest = holds_all and new.run and not old.run
        if adds_nothing and not (is_newer or brings_manifest):
            return Cut(new, ours, ALWAYS, is_repeat=True)
        if source.overlap == "add" and not adds_nothing:
            return None
        if holds_all and is_newer is not False and not meeting.is_between_sources:
            return Cut(old, theirs, ALWAYS, is_repeat=True)
        if self._is_corrections_beside_month():
            return None

        self._require_one_bill()
        if self._order_of_rows() if is_newer is None else is_newer:
            return Cut(old, theirs, self._restated(new, ours, old, theirs))
        return Cut(new, ours, self._restated(old, theirs, new, ours))

    def _are_apart(self) -> bool:
        """Exports are often set up for each subscription of one billing account."""
        new, old, ours, theirs = self.meeting.new, self.meeting.old, self.ours, self.theirs
        if ours.is_of_other_sub_accounts(theirs):
            return True
        if new.run and old.run and new.run.is_of_other_subscription(old.run):
            return True
        if self.meeting.is_within_source or ours.accounts & theirs.accounts:
            return False
        shares_names = ours.names_in("sub_account") & theirs.names_in("sub_account")
        return not ours.equal_days(theirs) and (not shares_names or new.keys.share(old.keys) == 0)

    def _was_replaced_by_hand(self) -> bool:
        old, held_by = self.meeting.old, self.meeting.held_by
        is_later = bool(not old.origin and held_by and old.import_id > held_by)
        return is_later and self.ours.days.keys() <= self.theirs.days.keys()

    def _stated_order(self) -> bool | None:
        """The names in two sources say nothing about each other."""
        new, old = self.meeting.new, self.meeting.old
        if self.meeting.is_within_source:
            return stated_order(new, old, self.meeting.source.newest)
        return stated_order(new, old, None) if new.run and old.run else None

    def _is_corrections_beside_month(self) -> bool:
        """Corrections count beside the month, unless it may hold them already."""
        meeting, ours, theirs = self.meeting, self.ours, self.theirs
        sides = [(ours, meeting.new), (theirs, meeting.old)]
        correcting = [version for bill, version in sides if bill.has_only_corrections]
        if not correcting or (len(correcting) == 2 and restates(*correcting)):
            return False
        # Those that came with another month's bill belong to that bill.
        is_of_other_month = not all(b.has_only_corrections for v in correcting for b in v.bills)
        shared = ours.days.keys() & theirs.days.keys()
        may_be_same = any(ours.days[d].corrections and theirs.days[d].corrections for d in shared)
        if may_be_same and not is_of_other_month:
            why = "Both have corrections for the same days, which may be the same"
            raise meeting.doubt(ours, why, self._remove_or_add)
        return True

    def _require_one_bill(self) -> None:
        meeting, ours, theirs = self.meeting, self.ours, self.theirs
        new, old, source = meeting.new, meeting.old, meeting.source
        is_told = source.overlap == "replace" or source.is_complete
        is_same_account = ours.accounts & theirs.accounts
        if meeting.is_between_sources and not (is_told and is_same_account and restates(new, old)):
            raise meeting.doubt(
                ours,
                f"That is from the source {old.source}",
                "If the two sources hold one bill, remove one. If not, give each its own account, "
                f"or set {OR_ADD}, in {source.section}",
            )
        shares_charges = ours.billing_account and new.keys.share(old.keys)
        if not (is_told or new.run or old.run or shares_charges or ours.equal_days(theirs)):
            raise meeting.doubt(
                ours,
                "",
                f'Set overlap = "replace" in {source.section} if later files restate earlier ones, '
                'or "add" if they hold further charges',
            )

    def _order_of_rows(self) -> bool:
        """A bill grows, so the version that reaches further is the newer."""
        meeting, ours = self.meeting, self.ours
        new, old = meeting.new, meeting.old
        advice = (
            f'Set newest = "name" or "modified" in {meeting.source.section}, to go by their names '
            "or by their times of change"
        )
        if new.reach == old.reach:
            if bool(new.run) != bool(old.run):
                return bool(new.run)
            if not meeting.is_within_source:
                advice = "Import the newer with `usagehouse import --replace`"
            raise meeting.doubt(ours, "Nothing says which is newer", advice)
        shares_nothing = new.keys.share(old.keys) == 0 and not ours.equal_days(self.theirs)
        if shares_nothing and not (new.run or old.run):
            why = "They share no charge, so one may not restate the other"
            raise meeting.doubt(ours, why, f"{advice}, or {OR_ADD}")
        if new.reach < old.reach and self._may_be_late_correction():
            why = "It ends earlier, and nothing else says which is newer"
            raise meeting.doubt(ours, why, f"Remove it if it is the older. {advice}, or {OR_ADD}")
        return new.reach > old.reach

    def _may_be_late_correction(self) -> bool:
        """As a file may that arrives under a name of its own."""
        meeting = self.meeting
        new, old = meeting.new, meeting.old
        is_named_alike = names.shape(basename(new.file)) == names.shape(basename(old.file))
        was_seen = meeting.held_by or meeting.candidate.was_seen
        return old.is_stored and not (was_seen or is_named_alike or new.run)

    def _restated(self, winner: Version, newer: Bill, loser: Version, older: Bill) -> Spans:
        """The times of the older bill's rows that the newer takes the place of."""
        if self.meeting.source.is_complete:
            return ALWAYS
        runs = [run for run in (winner.run, loser.run) if run and run.days]
        is_stated = len(runs) == 2
        ours, theirs = newer.span, older.span
        # From the same start, an earlier end may mean that the last rows are gone or not there yet.
        has_same_start = ours.start.date() == theirs.start.date()
        takes_end = ours.end >= theirs.end or (has_same_start and not is_stated)
        if older.billing_account and ours.start <= theirs.start and takes_end:
            during = ALWAYS
        else:
            end = END_OF_TIME if takes_end else ours.end
            during = Spans([Span(ours.start, end)]) | late_times(newer)
        is_same_scope = is_stated and runs[0].scope == runs[1].scope
        is_vouched_for = is_same_scope and not missing_sub_accounts(newer, older, during)
        if not is_vouched_for and (lack := shortfall(newer, older, during)):
            raise self.meeting.covers_less(winner, loser, older, lack, may_add=True)
        if not any(during & [day.starts] for day in older.days.values()):
            why = "Its rows are for other lengths of time"
            raise self.meeting.doubt(newer, why, self._remove_or_add)
        return during

    @property
    def _remove_or_add(self) -> str:
        return f"Remove one, or set {OR_ADD}, in {self.meeting.source.section}"
