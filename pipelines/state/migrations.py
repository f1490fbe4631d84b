"""Brings a warehouse of any earlier format, or one that has lost a table, to today's layout.

So far each format has only added tables and columns. The ledger is built anew by itself, since
the fingerprint of its SQL is another.
"""

import logging
from collections.abc import Collection

from ...sources.common import Table
from ..warehouse import Session, equal
from ..warehouse.dlt_schema import Layout, layout_of
from ..warehouse.format import FORMAT_VERSION, WAREHOUSE_FORMAT, stored_format
from ..warehouse.loader import create_missing
from ..warehouse.session import as_rows
from .accounts import ACCOUNT_CHANGES, ACCOUNT_STATES
from .alerts import ALERTS_SENT
from .builds import LEDGER_ERRORS, LEDGER_STATE, mark_outdated
from .cursors import SYNC_CURSORS, dropped_tables, resets_for_dropped_tables, save_cursors
from .proofs import RECONCILIATIONS
from .runs import SYNC_RUNS
from .sources import STATUS_SETTINGS

log = logging.getLogger("usagehouse")

STATE_TABLES = (
    *(SYNC_CURSORS, SYNC_RUNS, ALERTS_SENT, ACCOUNT_STATES, ACCOUNT_CHANGES, RECONCILIATIONS),
    *(WAREHOUSE_FORMAT, LEDGER_STATE, LEDGER_ERRORS, STATUS_SETTINGS),
)


def migrate(session: Session, layout: Layout, indexed: tuple[str, ...]) -> list[str]:
    """`indexed` starts the names of the tables that grow. Returns the new columns that no contract
    mentions.
    """
    new_columns = create_missing(session, layout)
    if stored_format(session) != FORMAT_VERSION:
        session.replace(WAREHOUSE_FORMAT, as_rows(WAREHOUSE_FORMAT, [{"version": FORMAT_VERSION}]))
    session.create_indexes(table for table in layout if table.name.startswith(indexed))
    return new_columns


def note_dropped_tables(session: Session, ledger_tables: Collection[Table]) -> None:
    """Before they are made again: after that, nothing would show that their rows are missing."""
    for table in dropped_tables(session):
        log.warning("The table %s is gone. Rebuilding it from what the provider has.", table)
    resets = resets_for_dropped_tables(session)
    if session.has(RECONCILIATIONS):
        for account in {feed.owner for feed in resets}:
            session.delete(RECONCILIATIONS, equal(**account._asdict()))
    save_cursors(session, resets)
    if session.has(LEDGER_STATE) and not session.has(*ledger_tables):
        create_missing(session, layout_of([LEDGER_STATE]))
        mark_outdated(session)
