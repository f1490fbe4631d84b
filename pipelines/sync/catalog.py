"""Every table that a sync keeps, and making them ready to be written."""

from collections.abc import Collection

from ...sources.common.records.tables import REJECTED_RECORDS, Catalog
from ...sources.registry import PROVIDERS
from ..models.customers import CUSTOMER_TABLES
from ..models.imported import IMPORT_TABLES
from ..models.staleness import read_states
from ..models.tables import CUSTOMER_MATCHES, DAILY_USAGE, FILE_WARNINGS, LEDGER_TABLES
from ..warehouse import Session
from ..warehouse.dlt_schema import Layout
from ..warehouse.format import WAREHOUSE_FORMAT, record_format
from ..warehouse.loader import create_missing
from . import bookkeeping
from .account_states import ACCOUNT_CHANGES, ACCOUNT_STATES
from .proof import RECONCILIATIONS

FEEDS = {feed.table.name: feed for provider in PROVIDERS.values() for feed in provider.feeds}
_OWN_TABLES = (
    REJECTED_RECORDS,
    *bookkeeping.TABLES,
    *(ACCOUNT_STATES, ACCOUNT_CHANGES, RECONCILIATIONS),
    WAREHOUSE_FORMAT,
    *LEDGER_TABLES,
)
_ON_DEMAND = (IMPORT_TABLES, CUSTOMER_TABLES, [FILE_WARNINGS])
TABLES = (
    *(table for feed in FEEDS.values() for table in feed.tables),
    *_OWN_TABLES,
    *(table for tables in _ON_DEMAND for table in tables),
)
_GROWING_TABLES = (
    *(table.name for table in TABLES if table.time or table.name in FEEDS),
    *(REJECTED_RECORDS.name, DAILY_USAGE.name, CUSTOMER_MATCHES.name),
)


def stored_catalog(session: Session, wanted: Collection[str] = ()) -> Catalog:
    """With the columns and child tables that the warehouse has beyond the declared ones. An opt-in
    provider is in it if it is `wanted`, or has been used here.
    """
    names = tuple(table.name for table in TABLES)
    session.require_readable(names)
    stored, used = session.columns(names), {*wanted, *read_states(session)}
    raw = {p: [t for feed in PROVIDERS[p].feeds for t in feed.tables] for p in PROVIDERS}
    used |= {provider for provider in raw if any(table.name in stored for table in raw[provider])}
    groups = [*(raw[provider] for provider in raw if provider in used), _OWN_TABLES]
    groups += [tables for tables in _ON_DEMAND if any(table.name in stored for table in tables)]
    return Catalog([table for tables in groups for table in tables], stored)


def prepare(session: Session, layout: Layout) -> list[str]:
    """Returns the new columns that no contract mentions."""
    new_columns = create_missing(session, layout)
    session.allow_deletes(layout)
    record_format(session)
    session.create_indexes(table for table in layout if table.name.startswith(_GROWING_TABLES))
    return new_columns
