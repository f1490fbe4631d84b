"""What became of each file that a sync has seen, so that a quiet sync reads none.

A note names the imports that it rests on, and holds only once they are committed. Without its note
a file is judged again, and comes to the same end.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from ....sources.common.core.times import now
from ....sources.files.locations import File
from ...state.imports import ImportPart
from ...warehouse.warehouse import digest
from ..staging import file_digest
from .settings import WatchedSource

Outcome = Literal["counted", "carried_over", "passed_over", "waiting"]
"""A part is carried over if it was still the last run's when a new manifest listed it."""


@dataclass(frozen=True)
class Note:
    """A row of `watched_files`. The stamp and the digest each start with the source's reading."""

    source: str
    file: str
    stamp: str
    digest: str
    outcome: Outcome | None = None
    """None in those of the first release with imports."""
    imports: str | None = None
    noted_at: datetime | None = None


def import_seals(parts: Iterable[ImportPart]) -> dict[int, str]:
    """An id alone would not do: it is given again after a kill, and after `accounts remove`."""
    files: dict[int, list[str]] = defaultdict(list)
    for part in parts:
        files[part.import_id].append(part.file_digest)
    return {id_: f"{id_}:{digest(' '.join(sorted(found)))}" for id_, found in files.items()}


class Notes:
    def __init__(
        self, source: WatchedSource, notes: Iterable[Note], seals: Mapping[int, str]
    ) -> None:
        self._source, self._reading = source.name, source.reading
        self._notes = {note.file: note for note in notes if note.source == source.name}
        self._seals = set(seals.values())
        self.touched: dict[str, Note] = {}
        """Of files that were written again with the same content."""

    def outcome(self, file: File) -> Outcome | None:
        """The last, whatever has changed since."""
        return note.outcome if (note := self._notes.get(file.name)) else None

    def digest(self, file: File) -> str:
        """Of what was last read under its name."""
        return note.digest.partition(" ")[2] if (note := self._notes.get(file.name)) else ""

    def is_settled(self, file: File) -> bool:
        note = self._notes.get(file.name)
        if not note or note.outcome in (None, "waiting"):
            return False
        if not self._seals.issuperset((note.imports or "").split()):
            return False
        if note.stamp == self._stamp(file) or file.name in self.touched:
            return True
        if file.folder.is_local and self.digest(file) and note.stamp.startswith(self._reading):
            with file.on_disk(None) as path:
                if file_digest(path) == self.digest(file):
                    self.touched[file.name] = replace(note, stamp=self._stamp(file))
        return file.name in self.touched

    def waiting_since(self, file: File) -> datetime:
        note = self._notes.get(file.name)
        is_same = note and (note.outcome, note.stamp) == ("waiting", self._stamp(file))
        return (note.noted_at if note and is_same else None) or now()

    def note(self, file: File, outcome: Outcome, content: str, seals: Iterable[str]) -> Note:
        at = self.waiting_since(file)
        stamp, content = self._stamp(file), f"{self._reading} {content}"
        return Note(self._source, file.name, stamp, content, outcome, " ".join(sorted(seals)), at)

    def _stamp(self, file: File) -> str:
        return f"{self._reading} {file.stamp}"
