"""An export that overwrites its files has no proof that they are of its manifest's run.

Under a manifest that has not changed, a part that has is either the next run's, whose manifest is
still to come, or this run's, which was copied after its manifest.
"""

from collections.abc import Sequence
from datetime import timedelta
from itertools import combinations, pairwise

from ....sources.common.core.times import DAY, now
from ....sources.files.locations import File
from ..bills import ALWAYS
from ..shortfall import shortfall
from ..versions import BillFile, Version
from .findings import Candidate

PATIENCE = timedelta(hours=1)
"""A cloud writes a run within minutes. After this long, the files are what the manifest means."""
_CHANCE_SHARE = 0.05


def waits_for_manifest(candidate: Candidate, counting: Sequence[Version]) -> bool:
    findings, notes = candidate.findings, candidate.findings.notes
    early = _early_parts(candidate, counting)
    if not early or now() - max(map(notes.waiting_since, early)) >= PATIENCE:
        return False
    findings.wait(early, "it has changed, and waits up to an hour for its manifest to follow")
    for file in early:
        findings.settle(file, "waiting", notes.digest(file))
    return True


def _early_parts(candidate: Candidate, counting: Sequence[Version]) -> list[File]:
    notes, manifest, new = candidate.findings.notes, candidate.manifest, candidate.version
    if not manifest or candidate.has_new_manifest:
        return []
    changed = [f for f, found in candidate.staged.items() if found.digest != notes.digest(f)]
    if all(
        notes.outcome(file) == "carried_over" or manifest.files[file.name].rows is not None
        for file in changed
    ):
        return []
    is_all_new = len(changed) == len(candidate.staged)
    for old in counting:
        is_of_same_files = not manifest.files.keys().isdisjoint(old.digests)
        if old.source == new.source and is_of_same_files:
            if is_all_new and _covers(new, old):
                return []
            if (is_better := _fits_better(new, old)) is not None:
                return [] if is_better else changed
    if list(candidate.staged)[-1] in changed:  # parts are written in order
        return []
    # Copies that keep the bucket's times show that the part was written before its manifest.
    written_at = candidate.manifest_files[0].modified_at
    return [file for file in changed if file.modified_at >= written_at]


def _fits_better(new: Version, old: Version) -> bool | None:
    """Whether its parts are more like those of one run. None if the rows do not tell."""
    if abs(more_shared := _shared_charges(new) - _shared_charges(old)) > _CHANCE_SHARE:
        return more_shared < 0
    if (fits := _fit_together(new.files)) != _fit_together(old.files):
        return fits
    ours, theirs = (sum(file.fingerprint.rows for file in v.files) for v in (new, old))
    return ours > theirs if fits and ours != theirs else None


def _shared_charges(version: Version) -> float:
    pairs = combinations(version.files, 2)
    return max((one.keys.share(other.keys) or 0 for one, other in pairs), default=0)


def _covers(new: Version, old: Version) -> bool:
    return all(
        any(b.period & theirs.period and not shortfall(b, theirs, ALWAYS) for b in new.bills)
        for theirs in old.bills
    )


def _fit_together(parts: Sequence[BillFile]) -> bool:
    """One run's parts all reach the same day, or else each begins where another ends."""
    spans = sorted(Version([part]).span for part in parts if part.tallies)
    return len({(span.end - DAY.resolution).date() for span in spans}) <= 1 or all(
        abs(later.start - earlier.end) <= DAY for earlier, later in pairwise(spans)
    )
