"""Where a watched file came from. It is stored with its import, in the same commit."""

from dataclasses import dataclass
from datetime import datetime

import msgspec

from ...sources.files.manifests import Run
from ..state.imports import ImportPart

Place = tuple[str, str]
"""A source, and in it a file, a group of parts, or an export's billing period."""


@dataclass(frozen=True)
class Origin:
    source: str = ""
    file: str = ""
    """Its name within the source."""
    version: str = ""
    """Equal for the parts of one version, also if they came with different syncs."""
    delivery: str = ""
    """Equal for the files that are numbered as parts of one another."""
    is_part: bool = False
    """Unless the rows have shown that the number counts versions."""
    run: Run | None = None
    """What its manifest says."""
    modified_at: datetime | None = None
    reach: datetime | None = None
    """The end of its delivery's last charge."""
    keys: tuple[int, ...] = ()
    """A sample of its charges, without their amounts."""

    @property
    def places(self) -> set[Place]:
        """What comes from one of these may take its place, whatever the rows are."""
        run = self.run and f"{self.run.export} {self.run.days and self.run.days.start.date()}"
        return {(self.source, name) for name in (self.file, self.delivery, run) if name}

    def is_part_beside(self, other: "Origin") -> bool:
        return self.is_part and (self.source, self.delivery) == (other.source, other.delivery)

    def __str__(self) -> str:
        return msgspec.json.encode(self).decode()


def origin_of(part: ImportPart) -> Origin | None:
    """None for a file that was imported by hand."""
    if not part.delivery:
        return None
    if part.delivery.startswith("{"):
        return msgspec.json.decode(part.delivery, type=Origin)
    # The first release with imports stored `source:name`, with # for a part's number.
    source, _, delivery = part.delivery.partition(":")
    path = part.file.replace("\\", "/").split("/")
    name = "/".join(path[-1 - delivery.count("/") :])
    return Origin(source, name, f"import {part.import_id}", delivery, "#" in delivery)
