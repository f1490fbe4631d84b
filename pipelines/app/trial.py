"""`providers try`: one window into a scratch warehouse, and what became of its records."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from ...sources.common import Account
from ...sources.common.core.times import DAY, EPOCH, floor, now
from ...sources.common.incremental.coverage import Backfill
from ...sources.common.records.tables import (
    ACCOUNT,
    LIST_PATH,
    POSITION,
    REJECTED_RECORDS,
    WITHDRAWN,
)
from ...sources.described.layout import KEY, Layout
from ...sources.described.provider import DescribedProvider
from ..config.logs import without_warnings
from ..ledger.models import DAILY_USAGE, USAGE_RECORDS
from ..ledger.settings import LedgerSettings
from ..sync.reviewing import doubtful
from ..sync.run import run_sync
from ..sync.settings import ReconcileSettings
from ..warehouse import Column, Reader, Warehouse, equal
from ..warehouse.statement import columns

_LINE = (
    "usage_date",
    "product",
    "subject",
    "meter",
    "quantity",
    "unit",
    "cost",
    "currency",
    "cost_basis",
    "list_cost",
)
_OURS = (ACCOUNT, KEY, POSITION, LIST_PATH)
_DAYS_TO_TRY = (1, 7, 30)

Values = dict[str, Any]


@dataclass(frozen=True)
class Sample:
    endpoint: str
    record: Values
    lines: list[Values]


@dataclass
class Trial:
    provider: str
    account: str
    since: datetime
    until: datetime
    error: str | None
    records: dict[str, int] = field(default_factory=dict)
    """By endpoint."""
    samples: list[Sample] = field(default_factory=list)
    totals: list[Values] = field(default_factory=list)
    balance: str | None = None
    notes: list[str] = field(default_factory=list)


def try_provider(
    provider: DescribedProvider,
    account: Account,
    within: Backfill | None,
    scratch: Warehouse,
    most: int,
) -> Trial:
    """By default from yesterday on, and from further back if that has nothing."""
    until = (within and within.until) or now()
    starts = (
        [within.since]
        if within and within.since
        else [floor(until, DAY) - n * DAY for n in _DAYS_TO_TRY]
    )
    for since in starts:
        with without_warnings("New column"), without_warnings(f"{provider.where}: "):
            [result] = run_sync(
                [account],
                Backfill(since, until),
                scratch,
                LedgerSettings(),
                ReconcileSettings(None),
            ).accounts
        if result.error or result.rows_read or result.rows_rejected:
            break
    trial = Trial(provider.name, account.name, since, until, result.error)
    if result.balance is not None:
        trial.balance = f"{result.balance.normalize():f} {result.balance_unit}"
    elif provider.balance and not result.error:
        trial.notes.append("The balance could not be read. Check its path and amount.")
    with scratch.reading() as session:
        for layout in provider.layouts:
            trial.records[layout.name] = session.count(layout.table)
            trial.samples += _samples(session, layout, len(provider.layouts) == 1, most)
            trial.notes += doubtful(session, layout)
        trial.totals = session.rows(
            "SELECT meter, unit, sum(quantity) AS quantity, sum(cost) AS cost, currency, "
            "cost_basis "
            "FROM $days GROUP BY ALL ORDER BY ALL",
            days=DAILY_USAGE.table,
        )
        reasons = Counter(row["reason"] for row in session.all_rows(REJECTED_RECORDS))
        trial.notes += (f"{count} rejected: {why}." for why, count in reasons.most_common(5))
    return trial


def _samples(session: Reader, layout: Layout, is_alone: bool, most: int) -> Iterator[Sample]:
    table = layout.table
    query = "SELECT * FROM $table ORDER BY $at DESC, $key LIMIT $most"
    for row in session.rows(
        query, table=table, at=Column(table.time or ""), key=columns(table.key), most=most
    ):
        record = _filled(row)
        for child in table.known_children():
            items = session.all_rows(
                child, equal(**{f"parent_{name}": row[name] for name in table.key})
            )
            items.sort(key=lambda item: int(item[LIST_PATH].partition(".")[0]))
            record[child.name.removeprefix(f"{table.name}__")] = list(map(_filled, items))
        own = (
            row.get(KEY)
            or f"{(row['starting_at'] - EPOCH) // timedelta(microseconds=1)}/{row[POSITION]}"
        )
        lines = session.rows(
            "SELECT $names FROM $lines WHERE starts_with(record_id || '/', $id) ORDER BY "
            "record_id, meter",
            names=columns(_LINE),
            lines=USAGE_RECORDS.table,
            id=f"{own}/" if is_alone else f"{layout.name}/{own}/",
        )
        yield Sample(layout.name, record, lines)


def _filled(row: Values) -> Values:
    is_ours = (*_OURS, WITHDRAWN)
    return {
        n: v
        for n, v in row.items()
        if v is not None and n not in is_ours and not n.startswith("parent_")
    }
