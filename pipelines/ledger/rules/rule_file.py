"""What all rule files share: how one is read, stored, and kept when it has a mistake."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from ....sources.common import TEXT, Registry, Table
from ....sources.common.core.errors import FileTooLarge, SettingsError
from ...warehouse import Reader, Session
from ...warehouse.dlt_schema import layout_of
from ...warehouse.loader import create_missing
from ...warehouse.session import as_rows
from ..storing import create_for_models, store
from .spreadsheet import OtherKindOfFile, Warn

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
    own_currencies: Collection[str] = ()
    """Those for which the user gives a rate."""


class Source(NamedTuple):
    path: Path
    is_named: bool = True
    """By a setting. Otherwise it was found by its usual name."""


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
    is_read_by_models: ClassVar[bool] = True
    has_common_name: ClassVar[bool] = False
    """Then a file of that name may be something else, such as a bill that is imported."""

    def read_if_ours(self, source: Source, reading: Reading) -> list[Row] | None:
        try:
            return self.read(source.path, reading)
        except (OtherKindOfFile, FileTooLarge) as error:
            if source.is_named or not self.has_common_name:
                raise
            reading.warn(f"{error} So it is not read as the {self.title}.")
            return None

    @abstractmethod
    def read(self, path: Path, reading: Reading) -> list[Row]:
        """Raises a `SettingsError` that names the line and the column of a mistake."""

    @abstractmethod
    def stored(self, session: Reader) -> list[Row]: ...

    @abstractmethod
    def affects(self, old: Sequence[Row], new: Sequence[Row], provider: str) -> bool:
        """Whether the change may alter that provider's part of the ledger."""

    @abstractmethod
    def announcement(
        self, session: Reader, old: Sequence[Row], new: Sequence[Row], path: Path | None
    ) -> str | None:
        """What the user is to be told of a change."""

    def differ(self, old: Sequence[Row], new: Sequence[Row]) -> bool:
        return set(old) != set(new)

    def tables_for(self, rows: Sequence[Row]) -> Sequence[Table]:
        """Those that must exist for these rows."""
        return self.tables if rows else ()

    def currencies_in(self, rows: Sequence[Row], provider: str) -> set[str]:
        """Those whose exchange rates the provider's days need."""
        return set()

    def tags_in(self, rows: Sequence[Row]) -> set[str]:
        return set()


class RulesInForce(Generic[Row]):
    """The file's. If there is none, or it has a mistake, the stored ones stay."""

    def __init__(
        self,
        kind: RuleFile[Row],
        session: Session,
        files: Mapping[str, Source | None],
        tags: Sequence[str],
        own_currencies: Collection[str],
    ) -> None:
        self.kind, self._session = kind, session
        self.stored = kind.stored(session)
        self.rows = [] if kind.setting in files else self.stored
        self.mistake: str | None = None
        path = None
        if source := files.get(kind.setting):
            path = source.path
            try:
                said: list[str] = []
                reading = Reading(session.providers, session, tags, said.append, own_currencies)
                rows = kind.read_if_ours(source, reading)
                self.rows = self.stored if rows is None else rows
                version = hashlib.sha256(path.read_bytes()).hexdigest() if said else None
                warn_once(session, kind.title, version, said)
            except SettingsError as error:
                self.rows = self.stored
                self.mistake = f"{error} Usage was loaded, and {kind.contents} stay as they were."
        self.is_changed = kind.differ(self.stored, self.rows)
        if self.is_changed and (news := kind.announcement(session, self.stored, self.rows, path)):
            log.warning(news)

    def affects(self, provider: str) -> bool:
        return self.is_changed and self.kind.affects(self.stored, self.rows, provider)

    def create_tables(self) -> None:
        tables = self.kind.tables_for(self.rows)
        if self.kind.is_read_by_models:
            create_for_models(self._session, *tables)
        elif not self._session.has(*tables):
            self._session.create(layout_of(tables))

    def save(self) -> None:
        if self.is_changed:
            table = self.kind.tables[0]
            store(self._session, table, as_rows(table, map(vars, self.rows)))


def warn_once(session: Session, kind: str, version: str | None, warnings: Sequence[str]) -> None:
    """For each version of what they are about. Every sync of a scheduler would bury them."""
    stored = {row["kind"]: row["digest"] for row in session.all_rows(FILE_WARNINGS)}
    if version != stored.get(kind):
        for text in warnings:
            log.warning(text)
        create_missing(session, layout_of([FILE_WARNINGS]))
        session.upsert(FILE_WARNINGS, [{"kind": kind, "digest": version}])


RulesByKind = Mapping[RuleFile[Any], RulesInForce[Any]]
