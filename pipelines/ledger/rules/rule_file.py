"""What all rule files share: how one is read, stored, and kept when it has a mistake."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from ....sources.common import TEXT, Registry, Table
from ....sources.common.core.errors import SettingsError
from ...warehouse import Reader, Session
from ...warehouse.dlt_schema import layout_of
from ...warehouse.loader import create_missing
from ...warehouse.session import as_rows
from ..storing import store
from .spreadsheet import Warn

log = logging.getLogger("usagehouse")

FILE_WARNINGS = Table(
    "file_warnings", {"kind": TEXT, "digest": TEXT}, key=("kind",), per_account=False
)

Row = TypeVar("Row")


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
    def read(
        self, path: Path, providers: Registry, session: Reader | None, warn: Warn
    ) -> list[Row]:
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


class RulesInForce(Generic[Row]):
    """The file's. If there is none, or it has a mistake, the stored ones stay."""

    def __init__(
        self, kind: RuleFile[Row], session: Session, files: Mapping[str, Path | None]
    ) -> None:
        self.kind, self._session = kind, session
        self._stored = kind.stored(session)
        self.rows = [] if kind.setting in files else self._stored
        self.mistake: str | None = None
        if path := files.get(kind.setting):
            try:
                self.rows = kind.read(
                    path, session.providers, session, (said := list[str]()).append
                )
                self._warn_once(path, said)
            except SettingsError as error:
                self.rows = self._stored
                self.mistake = f"{error} Usage was loaded, and {kind.contents} stay as they were."
        self.is_changed = kind.differ(self._stored, self.rows)
        if self.is_changed and (news := kind.announcement(session, self._stored, self.rows, path)):
            log.warning(news)

    def affects(self, provider: str) -> bool:
        return self.is_changed and self.kind.affects(self._stored, self.rows, provider)

    def create_tables(self) -> None:
        if self.rows and not self._session.has(*self.kind.tables):
            self._session.create(layout_of(self.kind.tables))
            self._session.create_indexes(self.kind.tables[1:])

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
