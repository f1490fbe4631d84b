"""An export that overwrites its files has no proof that they are of its manifest's run.

Under a manifest that has not changed, a part that has is either the next run's, whose manifest is
still to come, or this run's, which was copied after its manifest.
"""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from ....sources.common.core.times import DAY, now
from ....sources.files.locations import File
from ..bills import ALWAYS
from ..shortfall import shortfall
from ..versions import BillFile, Version
from .findings import Candidate

PATIENCE = timedelta(hours=1)
"""A cloud writes a run within minutes. After this long, the files are what the manifest means."""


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
    for old in counting:
        if old.source == new.source and not manifest.files.keys().isdisjoint(old.digests):
            if len(changed) == len(candidate.staged) and _covers(new, old):
                return []
            if _fit_together(new.files) and not _fit_together(old.files):
                return []
    return changed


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
