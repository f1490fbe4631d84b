"""The one way to write: lock, migrate, make the change, rebuild what it made stale, and tie out."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import chain
from pathlib import Path

from ..sources.common import Registry, Table
from ..sources.common.core.errors import UsagehouseError
from ..sources.common.records.tables import REJECTED_RECORDS, Catalog
from ..sources.described.provider import DescribedProvider
from .ledger.building.refresh import refresh_ledger
from .ledger.customer_tables import DAILY_REVENUE
from .ledger.exchange_rates import FX_RATES
from .ledger.inputs.uninstalled import uninstalled_note
from .ledger.models import MODELS
from .ledger.rules.allocations import ALLOCATIONS
from .ledger.rules.contracts import CONTRACTS
from .ledger.rules.customers import CUSTOMERS
from .ledger.rules.invoices import INVOICES
from .ledger.rules.pseudonyms import FORGOTTEN_MATCHES
from .ledger.rules.rates import RATE_CARD, TIER_TABLES
from .ledger.rules.rule_file import FILE_WARNINGS
from .ledger.settings import AS_STORED, LedgerSettings
from .ledger.status_view import define_status, store_status
from .ledger.tags import LEDGER_TAGS
from .state.builds import read_states
from .state.closes import CLOSE_TABLES, refuse_other_books
from .state.cursors import uninstalled_providers
from .state.forgotten import FORGOTTEN_SUBJECTS
from .state.imports import IMPORT_TABLES
from .state.migrations import STATE_TABLES, migrate, note_dropped_tables
from .state.sources import WATCHED_SOURCES, retire_other_sources
from .warehouse import Reader, Session, Warehouse
from .warehouse.descriptions import PROVIDER_DESCRIPTIONS, save_descriptions, stored_descriptions
from .warehouse.dlt_schema import Layout

log = logging.getLogger("usagehouse")

_LEDGER_TABLES = (*(model.table for model in MODELS if model.is_table), RATE_CARD, FX_RATES)
_ALWAYS = (REJECTED_RECORDS, *STATE_TABLES, *_LEDGER_TABLES)
_ON_DEMAND = (
    *(IMPORT_TABLES, CUSTOMERS.tables, ALLOCATIONS.tables, TIER_TABLES),
    *(CONTRACTS.tables, INVOICES.tables, CLOSE_TABLES),
    *([table] for table in (DAILY_REVENUE, LEDGER_TAGS, FILE_WARNINGS, PROVIDER_DESCRIPTIONS)),
    *([WATCHED_SOURCES], [FORGOTTEN_SUBJECTS, FORGOTTEN_MATCHES]),
)


@contextmanager
def writing(
    warehouse: Warehouse, locks: Iterable[object], settings: LedgerSettings = AS_STORED
) -> Iterator["Writer"]:
    """`locks` names what others must keep off meanwhile, such as accounts."""
    with warehouse.exclusive(list(map(str, locks))) as folder:
        yield Writer(warehouse, folder, settings)


class Writer:
    """Keep each of its sessions short, since others may be waiting for the warehouse."""

    def __init__(self, warehouse: Warehouse, folder: Path, settings: LedgerSettings) -> None:
        self.warehouse, self.folder, self.settings = warehouse, folder, settings
        self.new_columns: list[str] = []
        """Those that no contract mentions, as `table.column`."""
        self.mistakes: Mapping[str, str] = {}
        """In the rule files, by their settings. The change stands all the same."""
        self._catalog: Catalog | None = None
        self.migrated: Layout = {}
        """What the tables are known to have."""

    def reading(self) -> AbstractContextManager[Reader]:
        """Read-only where possible, so that a warehouse of a newer format stays untouched."""
        return self.warehouse.reading() if self.warehouse.exists else self.as_found()

    def catalog(self, session: Reader, wanted: Collection[str] = ()) -> Catalog:
        """Migrating gives the warehouse all that is added to it. Only the first call's `wanted`
        counts.
        """
        if not self._catalog:
            refuse_other_books(session, self.settings.timezone, self.settings.reporting_currency)
            self._catalog = stored_catalog(session, wanted)
            self._warn(session)
        return self._catalog

    def as_found(self) -> AbstractContextManager[Session]:
        """Without migrating, for a command that is not asked to change the warehouse's format."""
        return self.warehouse.writing(self.folder)

    @contextmanager
    def saving(self) -> Iterator[Session]:
        """For what moves no total, or marks its days as stale for a later `changing`."""
        with self.as_found() as session:
            if (layout := self.catalog(session).layout()) != self.migrated:
                if not self.migrated:
                    note_dropped_tables(session, [*_LEDGER_TABLES, *_begun(session)])
                for column in migrate(session, layout, _growing(session.providers)):
                    if not _is_expected(session, column.partition(".")[0]):
                        log.warning("New column: %s", column)
                        self.new_columns.append(column)
                save_descriptions(session, _undescribed(session, layout))
                if self.settings.watched is not None:
                    retire_other_sources(session, self.settings.watched)
                define_status(session, self.settings.stale_after)
                self.migrated = layout
            try:
                yield session
            except UsagehouseError:  # a failed build is what it must show
                with suppress(Exception):
                    store_status(session)
                raise
            store_status(session)

    @contextmanager
    def changing(
        self,
        commit: Callable[[Session], None] | None = None,
        settings: LedgerSettings | None = None,
    ) -> Iterator[Session]:
        """Ends by building the stale days. What `commit` writes stands or falls with that build,
        where the engine can see to it.
        """
        with self.saving() as session:
            yield session
            self.mistakes = refresh_ledger(session, settings or self.settings, commit)

    def add_tables(self, layout: Layout) -> None:
        """For those that exist only once they are needed."""
        with self.saving() as session:
            migrate(session, layout, _growing(session.providers))
            define_status(session, self.settings.stale_after)

    def rebuild(self, commit: Callable[[Session], None] | None = None) -> None:
        """`changing`, with nothing before the commit."""
        with self.changing(commit):
            pass

    def _warn(self, session: Reader) -> None:
        warehouse = self.warehouse
        if not (session.relation_names or warehouse.has_been_run or warehouse.is_scratch):
            log.warning(
                f"Usagehouse has never been run on a real {warehouse.destination} warehouse. "
                "`usagehouse check --deep` shows whether it gives the right results on yours."
            )
        for provider in uninstalled_providers(session):
            log.warning(uninstalled_note(provider))


def all_tables(providers: Registry) -> list[Table]:
    raw = (table for feed in providers.feeds.values() for table in feed.tables)
    return [*raw, *_ALWAYS, *chain(*_ON_DEMAND)]


def stored_catalog(session: Reader, wanted: Collection[str] = ()) -> Catalog:
    """With the columns and child tables that the warehouse has beyond the declared ones. An opt-in
    provider is in it if it is `wanted`, or has been used here.
    """
    session.require_readable(tables := all_tables(session.providers))
    stored = session.columns(tuple(table.name for table in tables))
    used, groups = {*wanted, *read_states(session)}, list[Sequence[Table]]()
    for name, provider in session.providers.items():
        raw = [table for feed in provider.feeds for table in feed.tables]
        if name in used or any(table.name in stored for table in raw):
            groups.append(raw)
    groups += [_ALWAYS, *(own for own in _ON_DEMAND if any(table.name in stored for table in own))]
    return Catalog(chain(*groups), stored)


def _begun(session: Reader) -> Sequence[Table]:
    groups = ALLOCATIONS.tables, TIER_TABLES, CONTRACTS.tables, INVOICES.tables, CLOSE_TABLES
    return [table for own in groups if any(map(session.has, own)) for table in own]


def _growing(providers: Registry) -> tuple[str, ...]:
    dated = (t for t in all_tables(providers) if t.time or "usage_date" in t.columns)
    return (*providers.feeds, REJECTED_RECORDS.name, *(t.name for t in dated if t is not FX_RATES))


def _undescribed(session: Reader, layout: Layout) -> list[DescribedProvider]:
    stored = stored_descriptions(session)
    described = (p for p in session.providers.values() if isinstance(p, DescribedProvider))
    return [p for p in described if p.table in layout and p.name not in stored]


def _is_expected(session: Reader, table: str) -> bool:
    """A description names only some fields, so those that it keeps or first meets are no news."""
    for provider in session.providers.values():
        for layout in getattr(provider, "layouts", ()):
            if table.partition("__")[0] == layout.table.name:
                return layout.kept is not None or not session.has_rows(layout.table)
    return False
