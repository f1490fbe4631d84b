"""The view `ledger_status`. It reads the clock, so it turns stale also when nothing runs."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from ...sources.common import DATE, FLAG, TEXT, TIME, Table
from ..config.settings import STALE_AFTER
from ..state.accounts import ACCOUNT_CHANGES, ACCOUNT_STATES
from ..state.builds import LEDGER_STATE
from ..state.cursors import SYNC_CURSORS
from ..state.proofs import RECONCILIATIONS
from ..state.runs import SYNC_RUNS
from ..state.sources import STATUS_SETTINGS, WATCHED_SOURCES
from ..warehouse import Reader, Session, Sql
from ..warehouse.session import as_rows
from ..warehouse.statement import aliased
from ..warehouse.warehouse import digest
from .customer_tables import null_of
from .render import Renderer, sql_file

ABOUT = "How far the ledger can be trusted. Grain: an account, or a watched source."
_COLUMNS = {
    "provider": (TEXT, "The provider's name, or files for a watched source."),
    "account": (TEXT, "The account's name, or the watched source's."),
    "state": (TEXT, "retired, failing, stale or ok. The first that applies counts."),
    "read_until": (TIME, "Read without a gap up to here. Null if it never was."),
    "proven_through": (DATE, "The last UTC day that equals the provider's own totals."),
    "last_error": (TEXT, "Why its last sync failed. Null if that succeeded."),
    "ledger_behind": (FLAG, "Whether any part of the ledger is behind. The same in every row."),
    "last_run_at": (TIME, "When an account's last sync ended."),
    "stale_at": (TIME, "When it turns stale, unless more is read."),
}
COMMENTS: Mapping[str, str] = {name: text for name, (_, text) in _COLUMNS.items()}
LEDGER_STATUS = Table(
    "ledger_status", {n: kind for n, (kind, _) in _COLUMNS.items()}, key=(), per_account=False
)
_READS = (
    *(SYNC_RUNS, SYNC_CURSORS, RECONCILIATIONS, ACCOUNT_STATES, ACCOUNT_CHANGES),
    *(LEDGER_STATE, WATCHED_SOURCES),
)


def status_rows(session: Reader, stale_after: timedelta) -> list[dict[str, Any]]:
    """What the view would show with this setting, also where it has not been defined yet."""
    rows = session.rows(_query(session, int(stale_after.total_seconds())))
    return sorted(rows, key=lambda row: (row["provider"], row["account"]))


def define_status(session: Session, stale_after: timedelta | None) -> None:
    """If it is missing or outdated. Without `stale_after`, that stays as it was."""
    stored = next(iter(session.all_rows(STATUS_SETTINGS)), {})
    seconds = stored.get("stale_after_seconds", int(STALE_AFTER.total_seconds()))
    seconds = seconds if stale_after is None else int(stale_after.total_seconds())
    definition = digest(f"{sql_file('status.sql')} {_COLUMNS} {session.has(WATCHED_SOURCES)}")
    wanted = {"definition": definition, "stale_after_seconds": seconds}
    if wanted != stored or not session.has(LEDGER_STATUS):
        view = _query(session, seconds) if session.has_plain_views else None
        session.define(LEDGER_STATUS, ABOUT, COMMENTS, view)
        session.replace(STATUS_SETTINGS, as_rows(STATUS_SETTINGS, [wanted]))


def store_status(session: Session) -> None:
    """Where it must be a table."""
    if not session.has_plain_views:
        for stored in session.all_rows(STATUS_SETTINGS):
            rows = status_rows(session, timedelta(seconds=stored["stale_after_seconds"]))
            session.replace(LEDGER_STATUS, as_rows(LEDGER_STATUS, rows))


def _query(session: Reader, stale_after_seconds: int) -> Sql:
    tables = {}
    for table in _READS:  # an earlier release's warehouse lacks some, until its first sync
        stored = session.column_names(table) if session.has(table) else set()
        if lacking := [name for name in table.all_columns if name not in stored]:
            nulls = [aliased(null_of(table.all_columns[name]), name) for name in lacking]
            template = "SELECT *, $nulls FROM $table" if stored else "SELECT $nulls LIMIT 0"
            tables[table.name] = Sql(template, nulls=nulls, table=table)
    return Renderer().query(
        sql_file("status.sql").replace("STALE_AFTER", str(stale_after_seconds)),
        tables,
    )
