"""How each account's part of each sync went."""

from datetime import datetime
from typing import Any

from ...sources.common import INTEGER, NUMBER, TEXT, TIME, Table
from ..warehouse import Reader, Sql
from ..warehouse.statement import EVERY_ROW
from .accounts import AccountId

SYNC_RUNS = Table(
    "sync_runs",
    {
        "provider": TEXT,
        "run_id": TEXT,
        "started_at": TIME,
        "finished_at": TIME,
        "status": TEXT,
        "rows_read": INTEGER,
        "rows_added": INTEGER,
        "rows_rejected": INTEGER,
        "requests": INTEGER,
        "range_start": TIME,
        "range_end": TIME,
        "error": TEXT,
        "balance": NUMBER,
        "balance_unit": TEXT,
    },
    key=("provider", "run_id"),
)


def latest_runs(session: Reader, where: Sql = EVERY_ROW) -> dict[AccountId, dict[str, Any]]:
    query = """
        SELECT * FROM (
            SELECT *, row_number() OVER (
                PARTITION BY provider, account ORDER BY finished_at DESC
            ) AS recency
            FROM $runs WHERE $where
        ) AS runs WHERE recency = 1
    """
    is_known = session.has(SYNC_RUNS) and session.may_read(SYNC_RUNS)
    runs = session.rows(query, runs=SYNC_RUNS, where=where) if is_known else []
    return {AccountId(run["provider"], run["account"]): run for run in runs}


def first_successes(session: Reader) -> dict[AccountId, datetime]:
    query = (
        "SELECT provider, account, min(started_at) AS started_at FROM $runs "
        "WHERE status = 'ok' GROUP BY provider, account"
    )
    rows = session.rows(query, runs=SYNC_RUNS) if session.has(SYNC_RUNS) else []
    return {AccountId(row["provider"], row["account"]): row["started_at"] for row in rows}
