"""What all rule files share: how one is read, stored, and kept when it has a mistake."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from ....sources.common import TEXT, Registry, Table
from ....sources.common.core.errors import SettingsError
from ...warehouse import Reader, Session
from ...warehouse.dlt_schema import layout_of
from ...warehouse.loader import create_missing
from ...warehouse.session import as_rows
from ..storing import create_for_models, store
from .spreadsheet import Warn

log = logging.getLogger("usagehouse")

FILE_WARNINGS = Table(
    "file_warnings", {"kind": TEXT, "digest": TEXT}, key=("kind",), per_account=False
)

Row = TypeVar("Row")


class Reading(NamedTuple):
    """What a file is read against."""

    providers: Registry
    session: Reader | None
    tags: Sequence[str]
    """The columns of those that are wanted."""
    warn: Warn


class RuleFile(ABC, Generic[Row]):
    """A kind of file. Its rows are dataclasses, and are stored so that no worker needs the file."""

    setting: ClassVar[str]
    """Names the file, or with "none" clears its rules."""
    usual_name: ClassVar[str]
    title: ClassVar[str]
    contents: ClassVar[str]
    """As in "prices stay as they were"."""
    tables: ClassVar[tuple[Table, ...]]
    """The first holds the rows. They exist from the first rule on, if not before."""

    @abstractmethod
    def read(self, path: Path, reading: Reading) -> list[Row]:
        """Raises a `SettingsError` that names the line and the column of a mistake."""

    @abstractmethod
    def stored(self, session: Reader) -> list[Row]: ...

    @abstractmethod
    def affects(self, old: Sequence[Row], new: Sequence[Row], provider: str) -> bool:
        """Whether the change may alter that provider's part of the ledger."""

    @abstractmethod
    def differ(self, old: Sequence[Row], new: Sequence[Row]) -> bool: ...

    @abstractmethod
    def announcement(
        self, session: Reader, old: Sequence[Row], new: Sequence[Row], path: Path | None
    ) -> str | None:
        """What the user is to be told of a change."""

    def tags_in(self, rows: Sequence[Row]) -> set[str]:
        return set()


class RulesInForce(Generic[Row]):
    """The file's. If there is none, or it has a mistake, the stored ones stay."""

    def __init__(
        self,
        kind: RuleFile[Row],
        session: Session,
        files: Mapping[str, Path | None],
        tags: Sequence[str],
    ) -> None:
        self.kind, self._session = kind, session
        self.stored = kind.stored(session)
        self.rows = [] if kind.setting in files else self.stored
        self.mistake: str | None = None
        if path := files.get(kind.setting):
            try:
                said: list[str] = []
                self.rows = kind.read(path, Reading(session.providers, session, tags, said.append))
                self._warn_once(path, said)
            except SettingsError as error:
                self.rows = self.stored
                self.mistake = f"{error} Usage was loaded, and {kind.contents} stay as they were."
        self.is_changed = kind.differ(self.stored, self.rows)
        if self.is_changed and (news := kind.announcement(session, self.stored, self.rows, path)):
            log.warning(news)

    def affects(self, provider: str) -> bool:
        return self.is_changed and self.kind.affects(self.stored, self.rows, provider)

    def create_tables(self) -> None:
        if self.rows:
            create_for_models(self._session, *self.kind.tables)

    def save(self) -> None:
        if self.is_changed:
            table = self.kind.tables[0]
            store(self._session, table, as_rows(table, map(vars, self.rows)))

    def _warn_once(self, path: Path, warnings: Sequence[str]) -> None:
        """For each version of a file. Every sync of a scheduler would bury them."""
        session, kind = self._session, self.kind.title
        stored = {row["kind"]: row["digest"] for row in session.all_rows(FILE_WARNINGS)}
        content = hashlib.sha256(path.read_bytes()).hexdigest() if warnings else None
        if content != stored.get(kind):
            for text in warnings:
                log.warning(text)
            create_missing(session, layout_of([FILE_WARNINGS]))
            session.upsert(FILE_WARNINGS, [{"kind": kind, "digest": content}])


RulesByKind = Mapping[RuleFile[Any], RulesInForce[Any]]
