"""Deletes or moves all that the warehouse holds of one account. Each step can be repeated."""

from collections.abc import Iterator
from dataclasses import replace

from ...sources.common import Table
from ...sources.common.records.tables import ACCOUNT, REJECTED_RECORDS, Catalog
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.registry import PROVIDERS
from ..models.imported import IMPORTS
from ..warehouse import Session
from ..warehouse.changes import matching_columns
from .account_states import ACCOUNT_STATES
from .bookkeeping import SYNC_CURSORS, SYNC_RUNS, AccountId, save_cursors, saved_cursors
from .proof import RECONCILIATIONS

# Cursors come first, since none may outlast the rows that it vouches for.
_SHARED_TABLES = (SYNC_CURSORS, RECONCILIATIONS, REJECTED_RECORDS)
_IMPORTED = (IMPORTED_ROWS, IMPORTS)
_LOGS = (SYNC_RUNS, ACCOUNT_STATES)


def rows_of(
    account: AccountId, catalog: Catalog, *, whole: bool = True
) -> Iterator[tuple[Table, dict[str, str]]]:
    """Each table that may have some, and the values that pick them out. Unless `whole`, only
    what a sync has loaded, without its log.
    """
    for table in (*_SHARED_TABLES, *(_LOGS if whole else ())):
        yield table, account._asdict()
    for table in (table for table in _IMPORTED if whole and table.name in catalog.tables):
        yield table, account._asdict()
    for feed in PROVIDERS[account.provider].feeds if account.provider in PROVIDERS else ():
        for root in feed.tables:
            for table in (root, *catalog.children(root)):
                yield table, {ACCOUNT: account.account}


def delete_rows(
    session: Session, catalog: Catalog, account: AccountId, *, whole: bool = True
) -> None:
    for table, own in rows_of(account, catalog, whole=whole):
        if session.count(table.name, **own):
            session.delete(table, own)
    session.publish(ACCOUNT_STATES)


def move_rows(session: Session, catalog: Catalog, old: AccountId, name: str) -> None:
    """Where both names have a record, that of the new name stays."""
    cursors = saved_cursors(session)
    merged = {
        feed: replace(saved, coverage=saved.coverage.merged_with(earlier.coverage))
        for feed, saved in cursors.items()
        if feed.owner == (old.provider, name)
        and (earlier := cursors.get(feed._replace(account=old.account)))
    }
    save_cursors(session, merged)
    for table, own in rows_of(old, catalog):
        if not session.count(table.name, **own):
            continue
        if table not in _IMPORTED and session.count(table.name, **own | {ACCOUNT: name}):
            session.delete(table, own, _is_also_under(session, table, old.provider, name))
        session.update(table, own, ACCOUNT, name)
    session.publish(ACCOUNT_STATES)


def _is_also_under(session: Session, table: Table, provider: str, name: str) -> str:
    rows = f"FROM {session.name(table.name)} WHERE {session.match({ACCOUNT: name})}"
    if table is PROVIDERS[provider].table and not PROVIDERS[provider].has_history:
        # Two series of snapshots, once interleaved, might seem to fall and so to restart.
        time = session.column(table.time or "")
        return f"{time} BETWEEN (SELECT min({time}) {rows}) AND (SELECT max({time}) {rows})"
    return session.key_in(matching_columns(table), rows)
