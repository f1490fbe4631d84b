"""Two versions that have rows for the same payer and time, and that no export ties together."""

import logging
from dataclasses import dataclass
from posixpath import basename

from ....sources.common import Span, Spans
from ....sources.common.core.times import END_OF_TIME
from ....sources.files import names
from ..bills import ALWAYS, Bill
from ..plan import Cut
from ..shortfall import missing_sub_accounts, shortfall
from ..versions import Version
from .meeting import OR_ADD, Doubt, Meeting, late_times, restates, with_whole_first_day
from .ordering import order_of_downloads, stated_order

log = logging.getLogger("usagehouse")


def cuts_of_overlaps(meeting: Meeting) -> list[Cut]:
    return [
        cut
        for ours in meeting.new.bills
        for theirs in meeting.old.bills
        if _overlap(ours, theirs)
        for cut in _Overlap(meeting, ours, theirs).cuts()
    ]


def _overlap(ours: Bill, theirs: Bill) -> bool:
    if ours.billing_account and theirs.billing_account and not ours.period & theirs.period:
        return False
    are_interleaved = all(
        any(day.span & other.span for day in bill.days.values())
        for bill, other in ((ours, theirs), (theirs, ours))
    )
    return are_interleaved or bool(ours.equal_days(theirs))


@dataclass(frozen=True)
class _Overlap:
    meeting: Meeting
    ours: Bill
    """The new version's."""
    theirs: Bill

    def cuts(self) -> list[Cut]:
        """None if both count."""
        meeting, ours, theirs = self.meeting, self.ours, self.theirs
        new, old = meeting.new, meeting.old
        if not self._is_same_payers() or self._are_apart():
            return []
        if self._was_replaced_by_hand():
            return [Cut(new, ours, ALWAYS)]
        if new.run and old.run and new.run.is_amortized != old.run.is_amortized:
            return [self._amortized_cut()]

        is_newer = self._stated_order()
        equal = ours.equal_days(theirs)
        adds_nothing, holds_all = equal == ours.days.keys(), equal == theirs.days.keys()
        brings_manifest = holds_all and new.run and not old.run
        if adds_nothing and not (is_newer or brings_manifest):
            return [Cut(new, ours, ALWAYS, is_repeat=True)]
        if meeting.source.overlap == "add" and not adds_nothing and not (new.run and old.run):
            if equal:
                log.warning(
                    f"{new.name} repeats the rows of {old.name} for {min(equal)}. Both count, "
                    f'because {meeting.source.section} has overlap = "add".'
                )
            return []
        if holds_all and is_newer is not False and not meeting.is_between_sources:
            return [Cut(old, theirs, ALWAYS, is_repeat=True)]
        if self._is_corrections_beside_month():
            return []

        self._require_one_bill()
        if self._order_of_rows() if is_newer is None else is_newer:
            return self._replacement(new, ours, old, theirs)
        return self._replacement(old, theirs, new, ours)

    def _is_same_payers(self) -> bool:
        """Also if only the source's settings have given the account another name."""
        meeting, ours, theirs = self.meeting, self.ours, self.theirs
        is_named_in_rows = meeting.source.options.map.keys() & {"account", "provider"}
        is_one_payers = meeting.is_within_source and not (is_named_in_rows or ours.billing_account)
        return ours.is_same_payers(theirs) or bool(is_one_payers and ours.equal_days(theirs))

    def _amortized_cut(self) -> Cut:
        """The ledger has what is billed, for all the days that the actual costs are exported."""
        sides = [(self.meeting.new, self.ours), (self.meeting.old, self.theirs)]
        sides.sort(key=lambda side: bool(side[0].run and side[0].run.is_amortized))
        (actual, billed), (amortized, spread) = sides
        days = Spans([actual.run.days]) if actual.run and actual.run.days else billed.period
        during = days if Spans([spread.span]) - days else ALWAYS
        if missing_sub_accounts(billed, spread, during):
            raise self._two_exports()
        return Cut(amortized, spread, during)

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
        if not self.meeting.is_within_source:
            return stated_order(new, old, None) if new.run and old.run else None
        is_newer = stated_order(new, old, self.meeting.source.newest)
        if is_newer is None and not self._is_download_number_in_doubt():
            return order_of_downloads(new, old)
        return is_newer

    def _is_download_number_in_doubt(self) -> bool:
        """A browser takes a lower number again once that file is deleted."""
        new, old, candidate = self.meeting.new, self.meeting.old, self.meeting.candidate
        match order_of_downloads(new, old):
            case True:
                return not old.is_stored and old.reach > new.reach
            case False:
                is_rewritten = candidate.was_seen and not self.meeting.held_by
                is_gone = old.file not in candidate.findings.present
                return new.reach > old.reach or is_gone or is_rewritten
        return False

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
            raise meeting.doubt(ours, why, self._keep_one_or_add)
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
        has_come_further = old.is_stored and new.reach > old.reach
        if (
            meeting.is_within_source
            and self._is_download_number_in_doubt()
            and not has_come_further
        ):
            raise meeting.doubt(ours, "The numbers in their names may have been used again", advice)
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

    def _replacement(self, winner: Version, newer: Bill, loser: Version, older: Bill) -> list[Cut]:
        """Of the older bill's rows, those for the times that the newer restates give way."""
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
        lacks_accounts = missing_sub_accounts(newer, older, during)
        if is_stated and lacks_accounts and not is_same_scope:
            raise self._two_exports()
        if self.meeting.source.is_complete:
            return [Cut(loser, older, ALWAYS)]
        if (lacks_accounts or not is_same_scope) and (lack := shortfall(newer, older, during)):
            raise self.meeting.covers_less(winner, loser, older, lack, may_add=not is_stated)
        if not any(during & [day.starts] for day in older.days.values()):
            why = "Its rows are for other lengths of time"
            raise self.meeting.doubt(newer, why, self._keep_one_or_add)
        return with_whole_first_day(Cut(loser, older, during), winner, newer)

    def _two_exports(self) -> Doubt:
        why = "They are two exports, and one has subscriptions that the other lacks"
        return self.meeting.doubt(self.ours, why, f"{self._keep_one}, and watch only that export")

    @property
    def _keep_one(self) -> str:
        old = self.meeting.old
        if not old.is_stored:
            return "Keep one of the two"
        return f"Remove it, or else keep it and run `usagehouse imports undo {old.import_id}`"

    @property
    def _keep_one_or_add(self) -> str:
        return f"{self._keep_one}. Or set {OR_ADD}, in {self.meeting.source.section}"
