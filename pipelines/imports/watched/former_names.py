"""A source that was renamed in the settings keeps what it has imported, and what was undone."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from ....sources.common.core.errors import SettingsError
from ....sources.files.locations import File
from ...state.imports import ImportPart
from ..origin import origin_of
from ..staging import file_digest
from .notes import Note
from .settings import WatchedSource


def renamed_parts(
    sources: Sequence[WatchedSource], parts: Sequence[ImportPart], notes: Collection[Note]
) -> list[ImportPart]:
    """With their new origin. A new source is a renamed one if it has a file that one has read."""
    origins = [(part, origin) for part in parts if (origin := origin_of(part))]
    stored = {origin.source for _, origin in origins}
    orphans = stored - {source.name for source in sources}
    new_names = {}
    for source in sources:
        seen = [note for note in notes if note.source in orphans]
        if seen and source.name not in stored and (former := _former_name(source, seen)):
            new_names[former] = source.name
            orphans.remove(former)
    return [
        replace(part, delivery=str(replace(origin, source=new_names[origin.source])))
        for part, origin in origins
        if origin.source in new_names
    ]


def _former_name(source: WatchedSource, notes: Collection[Note]) -> str | None:
    with suppress(SettingsError):  # which reading the source reports
        listed, picked = source.listing()
        files = {file.name: file for file in listed if picked is None or file.name in picked}
        for note in notes:
            if note.file in files and _is_same(files[note.file], note):
                return note.source
    return None


def _is_same(file: File, note: Note) -> bool:
    if note.stamp.endswith(f" {file.stamp}"):
        return True
    if not file.folder.is_local:
        return False
    with file.on_disk(None) as path:
        return note.digest.endswith(f" {file_digest(path)}")
