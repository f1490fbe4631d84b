"""Which rows give way when a new version meets one that counts.

Each rule gives the same ledger whichever of the two came first, or raises `Doubt`. Only a file
that is overwritten is known to be newer by its arrival.
"""

from ....sources.common import Spans
from ....sources.files.manifests import Manifest
from ..plan import Cut
from .meeting import Meeting, all_of, restates
from .ordering import stated_order
from .overlaps import cuts_of_overlaps
from .rewritten import cuts_of_rewritten, is_rewritten


def cuts_of(meeting: Meeting) -> list[Cut]:
    """Of either version."""
    if meeting.is_within_source:
        manifest = meeting.candidate.manifest
        if is_rewritten(meeting):
            return cuts_of_rewritten(meeting)
        if manifest and _is_same_export(meeting, manifest):
            return _cuts_of_runs(meeting, manifest)
        if _are_parts(meeting):
            return []
    return cuts_of_overlaps(meeting)


def _are_parts(meeting: Meeting) -> bool:
    new, old = meeting.new, meeting.old
    is_numbered_alike = (
        new.origin and old.origin and new.origin.delivery == old.origin.delivery != ""
    )
    return bool(is_numbered_alike and old.keys and not restates(new, old))


def _is_same_export(meeting: Meeting, manifest: Manifest) -> bool:
    if not manifest.run.days:
        return False
    if earlier := meeting.old.run:
        return bool(earlier.export == manifest.run.export and earlier.days)
    return manifest.is_place_of(meeting.old.file)


def _cuts_of_runs(meeting: Meeting, manifest: Manifest) -> list[Cut]:
    """The manifests say which is newer, and which days it stands for."""
    new, old = meeting.new, meeting.old
    ours, theirs = manifest.run.days, old.run and old.run.days
    if ours and theirs and not ours & theirs:
        return []
    # Files that came before any manifest, and that this one does not list, are no whole run.
    is_unlisted = not old.run and old.file in meeting.candidate.findings.present
    is_newer = is_unlisted or stated_order(new, old, None)
    if is_newer is None:
        if not manifest.is_current:
            return cuts_of_overlaps(meeting)
        is_newer = True
    winner, loser = (new, old) if is_newer else (old, new)
    cuts = all_of(loser, winner)
    if days := winner.run and winner.run.days:
        spans = Spans(bill.span for bill in loser.bills if bill.period & [days])
        if not spans - [days]:
            return cuts
    # A one-off run restates only its own days.
    during = Spans(bill.span for bill in winner.bills)
    return [cut._replace(during=during) for cut in cuts]
