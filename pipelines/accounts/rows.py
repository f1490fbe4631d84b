"""Deletes or moves all that the warehouse holds of one account. Each step can be repeated."""

from collections.abc import Iterator
from dataclasses import replace

from ...sources.common import Provider, Registry, Table
from ...sources.common.records.tables import ACCOUNT, REJECTED_RECORDS, Catalog
from ...sources.files.charges import IMPORTED_ROWS
from ..state.accounts import ACCOUNT_STATES, AccountId
from ..state.closes import BOOKINGS
from ..state.cursors import SYNC_CURSORS, save_cursors, saved_cursors
from ..state.imports import IMPORTS
from ..state.proofs import RECONCILIATIONS
from ..state.runs import SYNC_RUNS
from ..warehouse import Column, Session, Sql, equal
from ..warehouse.changes import matching_columns
from ..warehouse.statement import key_in

# Cursors come first, since none may outlast the rows that it vouches for.
_SHARED_TABLES = (SYNC_CURSORS, RECONCILIATIONS, REJECTED_RECORDS)
_IMPORTED = (IMPORTED_ROWS, IMPORTS)
_LOGS = (SYNC_RUNS, ACCOUNT_STATES)


def rows_of(
    account: AccountId, providers: Registry, catalog: Catalog, *, whole: bool = True
) -> Iterator[tuple[Table, dict[str, str]]]:
    """Each table that may have some, and the values that pick them out. Unless `whole`, only
    what a sync has loaded, without its log.
    """
    for table in (*_SHARED_TABLES, *((*_LOGS, *_IMPORTED) if whole else ())):
        yield table, account._asdict()
    if provider := providers.get(account.provider):
        for root in (root for feed in provider.feeds for root in feed.tables):
            for table in (root, *catalog.children(root)):
                yield table, {ACCOUNT: account.account}


def delete_rows(
    session: Session, catalog: Catalog, account: AccountId, *, whole: bool = True
) -> None:
    for table, own in rows_of(account, session.providers, catalog, whole=whole):
        if session.has_rows(table, equal(**own)):
            session.delete(table, equal(**own))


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
    for table, own in rows_of(old, session.providers, catalog):
        if not session.has_rows(table, equal(**own)):
            continue
        if table not in _IMPORTED and session.has_rows(table, equal(**own | {ACCOUNT: name})):
            doubled = _is_also_under(table, session.providers.get(old.provider), name)
            session.delete(table, equal(**own), doubled)
        session.update(table, equal(**own), ACCOUNT, name)
    if session.has_rows(BOOKINGS, booked := equal(**old._asdict())):  # which a removal leaves
        session.update(BOOKINGS, booked, ACCOUNT, name)


def _is_also_under(table: Table, provider: Provider | None, name: str) -> Sql:
    if provider and table is provider.table and not provider.has_history:
        # Two series of snapshots, once interleaved, might seem to fall and so to restart.
        template = "$at BETWEEN (SELECT min($at) FROM $rows) AND (SELECT max($at) FROM $rows)"
        rows = Sql("$table WHERE account = $name", table=table, name=name)
        return Sql(template, at=Column(table.time or ""), rows=rows)
    return key_in(matching_columns(table), table, equal(account=name))
