"""Weighs each candidate against all that counts, and makes a plan of each that changes it."""

import logging
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from ....sources.common.core.errors import SettingsError
from ....sources.common.core.times import EPOCH
from ....sources.files.names import part_name
from ...state.imports import ImportPart
from ..bills import ALWAYS, Bill, FileId, days_of
from ..evidence import hull
from ..loading import with_columns_of
from ..origin import Origin, origin_of
from ..plan import Cut, Plan
from ..shortfall import shortfall
from ..staging import PartKey, PartSums, StagedFile
from ..versions import Version
from .findings import Candidate
from .meeting import Doubt, Meeting, restates
from .overwriting import waits_for_manifest
from .precedence import cuts_of

log = logging.getLogger("usagehouse")


class Planner:
    def __init__(
        self,
        stored: Sequence[Version],
        parts: Sequence[ImportPart],
        columns: set[str],
        source_names: Collection[str],
    ) -> None:
        self.restamped: dict[FileId, Origin] = {}
        """Stored files that turn out to be the candidates' own, with what is now known of them."""
        self._counting, self._columns, self._source_names = list(stored), columns, source_names
        self._holders = {
            (origin.source, origin.file, part.file_digest): part.import_id
            for part in parts
            if not part.undone_at and (origin := origin_of(part))
        }
        self._current_digests = {file.digest for version in stored for file in version.files}
        self._plans: dict[Version, tuple[Candidate, Plan]] = {}

    def plans(self, candidates: Sequence[Candidate]) -> list[Plan]:
        for candidate in sorted(candidates, key=self._rank, reverse=True):
            try:
                if not waits_for_manifest(candidate, self._counting):
                    self._weigh(candidate)
            except SettingsError as error:
                if isinstance(error, Doubt) and candidate.is_fallback:
                    candidate.findings.wait(candidate.staged, "a newer run is unfinished")
                else:
                    candidate.findings.errors.append(str(error))
        found = {candidate: self._finished(new) for new, (candidate, _) in self._plans.items()}
        return [plan for candidate in candidates if (plan := found.get(candidate))]

    def _rank(self, candidate: Candidate) -> tuple[object, ...]:
        """What counts stays if there is doubt. After that, the newest spares loading the others."""
        version, run = candidate.version, candidate.version.run
        is_current = any(file.digest in self._current_digests for file in version.files)
        made_at, reach = run and run.made_at, version.origin and version.origin.reach
        plainest_name = -len(version.name), version.name
        return is_current, bool(run), made_at or EPOCH, reach or EPOCH, plainest_name

    def _weigh(self, candidate: Candidate) -> None:
        own, siblings = candidate.version, self._stored_siblings(candidate)
        stored_parts = [file for version in siblings for file in version.files]
        new = Version([*stored_parts, *own.files], own.name) if siblings else own
        others = [old for old in self._counting if old not in siblings]
        held_by = self._holder(candidate)
        cuts = [
            (cut, old)
            for old in others
            if old.bills
            for cut in cuts_of(Meeting(candidate, new, old, self._source_names, held_by))
        ]

        taken = [cut for cut, _ in cuts if cut.version is not new and cut.takes_rows]
        plan = Plan([file for file in own.files if isinstance(file, StagedFile)])
        for cut, old in cuts:
            if cut.version is new:
                _outrank(plan, own, cut, old)
        if self._adopts(candidate, taken):
            return
        if own.bills or taken:
            self._columns = with_columns_of(plan.files, self._columns)
        for cut in taken:
            plan.notes += _remarks(new, cut)
            self._take(cut, plan, new)
        if siblings and siblings[0].origin:
            own.amend_origins(version=siblings[0].origin.version)
        self._counting = [*others, new]
        self._plans[new] = candidate, plan

    def _stored_siblings(self, candidate: Candidate) -> list[Version]:
        """The stored parts to which it only adds others."""
        own = candidate.version
        if not (own.origin and own.origin.is_part):
            return []
        found = [
            old
            for old in self._counting
            if old.is_stored and old.bills and old.origin and old.origin.is_part_beside(own.origin)
        ]
        if any(not candidate.digests.keys().isdisjoint(old.digests) for old in found):
            return []
        if candidate.source.overlap == "add":
            return found
        is_sure = bool((part := part_name(own.file)) and part.is_sure)
        for one in (Version([file]) for old in found for file in old.files):
            shares_days = any(a.equal_days(b) for a in own.bills for b in one.bills)
            if shares_days or (not is_sure and (restates(own, one) or not one.keys)):
                own.amend_origins(is_part=is_sure)
                return []
        return found

    def _holder(self, candidate: Candidate) -> int | None:
        keys = ((candidate.source.name, *file) for file in candidate.digests.items())
        return max(filter(None, map(self._holders.get, keys)), default=None)

    def _adopts(self, candidate: Candidate, taken: Sequence[Cut]) -> bool:
        """Whether it would replace only the very same files and rows. Those then stay."""
        own, olds = candidate.version, list(dict.fromkeys(cut.version for cut in taken))
        if not olds or not all(old.is_stored and old.source == own.source for old in olds):
            return False
        ours = {file.digest: file for file in own.files}
        files = [file for old in olds for file in old.files]
        are_same_files = all(
            file.digest in ours and file.apart_from_api == ours[file.digest].apart_from_api
            for file in files
        )
        is_untouched = not any(bill.replaced for old in olds for bill in old.bills)
        if not (are_same_files and is_untouched and _content(Version(files)) == _content(own)):
            return False
        for file in files:
            file.origin = ours[file.digest].origin
            assert file.origin
            self.restamped[file.id] = file.origin
        adopted = Version(files, own.name)
        self._counting = [*(old for old in self._counting if old not in olds), adopted]
        candidate.count([adopted])
        return True

    def _take(self, cut: Cut, plan: Plan, winner: Version) -> None:
        cut = cut._replace(during=cut.during - cut.bill.replaced)
        if stored := [file for file in cut.version.files if not isinstance(file, StagedFile)]:
            plan.cuts.append(cut._replace(version=Version(stored, cut.version.name)))
        if cut.version in self._plans:
            candidate, theirs = self._plans[cut.version]
            _outrank(theirs, candidate.version, cut, winner)
        cut.bill.give_way(cut.during)

    def _finished(self, new: Version) -> Plan | None:
        candidate, plan = self._plans[new]
        own = candidate.version
        plan.outranked = [(cut, self._survivor(newer)) for cut, newer in plan.outranked]
        newer = list(dict.fromkeys(version for _, version in plan.outranked))
        if self._is_needless(new):
            is_repeat = all(cut.is_repeat for cut, _ in plan.outranked)
            others = " and ".join(version.name for version in newer[:3])
            reason = f"its rows are {'also in' if is_repeat else 'restated by'} {others}"
            candidate.pass_over(reason, newer)
            return None
        if not plan.files[0].parts:
            _stand_for(plan.files[0], plan.cuts[0])
        if newer:
            plan.notes.append(
                f"Some of its rows do not count, because those of {newer[0].name} do."
            )
        if candidate.was_read_by_earlier_release:
            log.warning(
                f"An earlier release counted {own.name} wrongly, or another version in its place. "
                "That is now corrected."
            )
        candidate.count([own, *newer])
        return plan

    def _is_needless(self, version: Version) -> bool:
        candidate, plan = self._plans[version]
        return not (candidate.version.bills or plan.cuts)

    def _survivor(self, version: Version) -> Version:
        """A version that is not imported leaves what it restates to the one that restates it."""
        while version in self._plans and self._is_needless(version):
            if not (outranked := self._plans[version][1].outranked):
                break
            _, version = outranked[-1]
        return version


def _outrank(plan: Plan, own: Version, cut: Cut, newer: Version) -> None:
    """`cut` may be of the version together with its stored parts."""
    for bill in own.bills:
        if bill.owners & cut.bill.owners and bill.give_way(cut.during):
            plan.outranked.append((cut._replace(version=own, bill=bill), newer))


def _remarks(new: Version, cut: Cut) -> Iterator[str]:
    old, bill = cut.version, cut.bill
    if not old.is_stored:
        return
    advice = "" if new.run else " With complete = true, such history would be deleted."
    if kept := bill.days_in(ALWAYS - cut.during):
        before = [day.span for day in kept.values() if day.starts.start < min(cut.during).start]
        after = [day.span for day in kept.values() if day.span not in before]
        when = " and ".join(days_of(hull(spans)) for spans in (before, after) if spans)
        yield (
            f"It does not restate {bill.label} for {when}, so those rows of import "
            f"{old.import_id} stay.{advice}"
        )
    elif cut.during and _begins_before(bill, start := min(cut.during).start):
        yield (
            f"It does not restate {bill.label} before {start:%Y-%m-%d %H:%M} UTC, so those rows "
            f"of import {old.import_id} stay.{advice}"
        )
    same = [ours for ours in new.bills if ours.period & bill.period]
    if len(same) == 1 and (lack := shortfall(same[0], bill, cut.during)):
        yield f"It covers less than import {old.import_id} did: {lack}."


def _begins_before(bill: Bill, moment: datetime) -> bool:
    return any(day.starts.start < moment < day.starts.end for day in bill.days.values())


def _content(version: Version) -> dict[object, object]:
    return {
        (frozenset(bill.owners), key): day.fingerprint
        for bill in version.bills
        for key, day in bill.days.items()
    }


def _stand_for(empty: StagedFile, cut: Cut) -> None:
    """An import is listed by its parts, so one that only takes rows away needs one too."""
    owner, empty.hull = min(cut.bill.owners), cut.bill.period.hull
    empty.parts[PartKey(*owner[:3], None, False, None)] = PartSums()
