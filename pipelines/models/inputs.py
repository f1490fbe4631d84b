"""Where each provider's rows in the ledger come from: its API, files, or both."""

from dataclasses import dataclass

from ...sources.common import Provider, Table
from ...sources.registry import PROVIDERS
from ..warehouse import Session
from .imported import counting_rows, has_imports, import_parts


@dataclass(frozen=True)
class Input:
    api: Provider | None
    is_imported: bool = False
    imported_rows: int = 0

    @property
    def api_tables(self) -> list[Table]:
        return self.api.usage_tables if self.api else []


def has_tables(session: Session, provider: Provider) -> bool:
    """Or must have them: those that are not opt-in are in every warehouse."""
    own = {table.name for feed in provider.feeds for table in feed.tables}
    return not provider.is_opt_in or own <= session.table_names | session.unreadable


def inputs_of(session: Session, providers: list[str]) -> dict[str, Input]:
    """Without those that have no tables, which another worker may be about to make again."""
    imported = {part.provider for part in import_parts(session, with_undone=True)}
    counts, inputs = counting_rows(session, by="provider"), {}
    for name in providers:
        if name in PROVIDERS and has_tables(session, PROVIDERS[name]):
            inputs[name] = Input(PROVIDERS[name], name in imported, counts[name])
        elif has_imports(session):
            inputs[name] = Input(None, True, counts[name])
    return inputs
