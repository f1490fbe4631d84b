"""Every table that a sync keeps, and making them ready to be written."""

from ...sources.common.records.tables import REJECTED_RECORDS, Catalog
from ...sources.registry import PROVIDERS
from ..models.tables import DAILY_USAGE, LEDGER_TABLES
from ..warehouse import Session
from ..warehouse.dlt_schema import Layout
from ..warehouse.format import WAREHOUSE_FORMAT, record_format
from ..warehouse.loader import create_missing
from . import bookkeeping
from .account_states import ACCOUNT_CHANGES, ACCOUNT_STATES
from .proof import RECONCILIATIONS

FEEDS = {feed.table.name: feed for provider in PROVIDERS.values() for feed in provider.feeds}
TABLES = (
    *(table for feed in FEEDS.values() for table in feed.tables),
    REJECTED_RECORDS,
    *bookkeeping.TABLES,
    *(ACCOUNT_STATES, ACCOUNT_CHANGES, RECONCILIATIONS),
    WAREHOUSE_FORMAT,
    *LEDGER_TABLES,
)
_GROWING_TABLES = (*FEEDS, REJECTED_RECORDS.name, DAILY_USAGE.name)


def stored_catalog(session: Session) -> Catalog:
    """With the columns and child tables that the warehouse has beyond the declared ones."""
    names = tuple(table.name for table in TABLES)
    session.require_readable(names)
    return Catalog(TABLES, session.columns(names))


def prepare(session: Session, layout: Layout) -> list[str]:
    """Returns the new columns that no contract mentions."""
    new_columns = create_missing(session, layout)
    record_format(session)
    session.allow_deletes(layout)
    session.create_indexes(table for table in layout if table.name.startswith(_GROWING_TABLES))
    return new_columns
