"""What one sync finds in one source: versions to weigh, and files that do not count."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....sources.files.locations import File
from ....sources.files.manifests import Manifest
from ...results import PassedOver
from ..origin import Place
from ..staging import StagedFile
from ..versions import Version
from .notes import Note, Notes, Outcome
from .settings import WatchedSource


@dataclass(eq=False)
class Candidate:
    """A whole version that has been read, and may be the newest."""

    findings: "Findings"
    staged: Mapping[File, StagedFile]
    """Also the parts that have no rows."""
    version: Version
    manifest: Manifest | None = None
    manifest_files: Sequence[File] = ()
    is_fallback: bool = False
    """The run that its export names as current is unfinished."""

    @property
    def source(self) -> WatchedSource:
        return self.findings.source

    @property
    def places(self) -> set[Place]:
        files = *self.staged.values(), *self.version.files
        return {place for file in files if file.origin for place in file.origin.places}

    @property
    def has_new_manifest(self) -> bool:
        return not all(map(self.findings.notes.is_settled, self.manifest_files))

    @property
    def digests(self) -> dict[str, str]:
        return {file.name: found.digest for file, found in self.staged.items()}

    @property
    def was_seen(self) -> bool:
        return any(map(self.findings.notes.outcome, self.staged))

    @property
    def was_read_by_earlier_release(self) -> bool:
        """Its notes have no outcome."""
        notes = self.findings.notes
        is_same = all(notes.digest(file) == found.digest for file, found in self.staged.items())
        return is_same and not self.was_seen

    def count(self, rests_on: Sequence[Version]) -> None:
        findings, notes = self.findings, self.findings.notes
        was_listed = any(map(notes.outcome, self.manifest_files))
        for file, found in self.staged.items():
            is_same = was_listed and notes.digest(file) == found.digest
            is_carried = is_same and (
                self.has_new_manifest or notes.outcome(file) == "carried_over"
            )
            outcome: Outcome = "carried_over" if is_carried else "counted"
            findings.settle(file, outcome, found.digest, rests_on)
        for file in self.manifest_files:
            findings.settle(file, "counted", "", rests_on)

    def pass_over(self, reason: str, rests_on: Sequence[Version]) -> None:
        for file, found in self.staged.items():
            own_reason = reason if found.parts else "it has no charges"
            self.findings.pass_over(file, own_reason, found.digest, rests_on)
        for file in self.manifest_files:
            self.findings.pass_over(file, "", "", rests_on)


class _Verdict(NamedTuple):
    outcome: Outcome
    digest: str
    rests_on: Sequence[Version]


@dataclass
class Findings:
    source: WatchedSource
    notes: Notes
    candidates: list[Candidate] = field(default_factory=list)
    passed_over: list[PassedOver] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    present: Collection[str] = ()
    """The names of all its files."""
    manifest_digests: dict[File, str] = field(default_factory=dict)
    _verdicts: dict[File, _Verdict] = field(default_factory=dict)

    def settle(
        self, file: File, outcome: Outcome, digest: str = "", rests_on: Sequence[Version] = ()
    ) -> None:
        digest = digest or self.manifest_digests.get(file, "")
        self._verdicts[file] = _Verdict(outcome, digest, rests_on)

    def pass_over(
        self, file: File, reason: str, digest: str = "", rests_on: Sequence[Version] = ()
    ) -> None:
        """It is named if there is a reason, unless it was the last time."""
        has_changed = digest not in ("", self.notes.digest(file))
        if reason and (has_changed or self.notes.outcome(file) != "passed_over"):
            self.passed_over.append(PassedOver(str(file), reason))
        self.settle(file, "passed_over", digest, rests_on)

    def wait(self, files: Iterable[File], reason: str) -> None:
        self.passed_over += (PassedOver(str(file), reason) for file in files)

    def new_notes(self, seals: Mapping[int, str]) -> list[Note]:
        """Once each version has its import's id."""
        notes = dict(self.notes.touched)
        for file, (outcome, digest, versions) in self._verdicts.items():
            own = {seals[import_id] for version in versions for import_id, _ in version.ids}
            notes[file.name] = self.notes.note(file, outcome, digest, own)
        return list(notes.values())
