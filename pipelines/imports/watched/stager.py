"""Stages one source's files with its settings, and makes candidates of them."""

from collections.abc import Mapping
from dataclasses import replace
from secrets import token_hex

from ....sources.files.locations import File
from ....sources.files.sheet import EmptyFile
from ..loading import Imported
from ..origin import Origin, origin_of
from ..renames import renames_for
from ..staging import Stage, StagedFile
from ..versions import Version
from .findings import Findings

_NO_CONTENT = "empty"


class Stager:
    def __init__(self, findings: Findings, stage: Stage, imported: Imported, next_id: int) -> None:
        self.findings, self._stage, self._first_id = findings, stage, next_id
        name = findings.source.name
        self._renames = renames_for(imported.changes, imported.parts, name)
        own = [(o, part) for part in imported.parts if (o := origin_of(part)) and o.source == name]
        self.standing = {origin.file: origin for origin, part in own if not part.undone_at}
        """By name, the files that have been imported."""
        latest = {origin.file: part for origin, part in own}
        self._undone = {(f, p.file_digest): p.import_id for f, p in latest.items() if p.undone_at}

    def read(self, file: File, number: int, *, sample: bool = False) -> StagedFile:
        id_ = self._first_id + len(self.findings.candidates), number
        options = self.findings.source.options
        try:
            return self._stage.read(file, id_, options, self._renames, sample=sample)
        except EmptyFile:
            return StagedFile(str(file), id_, _NO_CONTENT)

    def undone_import(self, file: File, staged: StagedFile) -> int | None:
        """A file whose import the user has undone stays out until it changes."""
        return self._undone.get((file.name, staged.digest))

    def version(
        self, staged: Mapping[File, StagedFile], name: str | None, shared: Origin
    ) -> Version:
        """Gives each file its origin."""
        reach = max((day.end for found in staged.values() for day in found.days), default=None)
        source = self.findings.source.name
        shared = replace(shared, source=source, version=token_hex(6), reach=reach)
        for file, found in staged.items():
            found.origin = replace(
                shared, file=file.name, modified_at=file.modified_at, keys=found.key_sample
            )
        # Without rows it still needs a file, to stand for what it takes away.
        empty = [*staged.values(), StagedFile(name or "", (self._first_id, 1), _NO_CONTENT, shared)]
        return Version([found for found in staged.values() if found.parts] or empty[:1], name)
