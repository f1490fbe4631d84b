"""Tells from their records whether two accounts of a provider are one.

Keys are rotated, and no provider says whose a key is, so the records are the only evidence. Two
accounts are one if at least half of the records whose keys they share have the same signature.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from itertools import combinations
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import TIME, Provider, Span, Table
from ...sources.common.core.times import now
from ...sources.common.records.tables import ACCOUNT
from ..state.raw_rows import StoredRows, stored_extents
from ..warehouse import Reader, all_of, equal
from ..warehouse.changes import Change, locating_columns, matching_columns
from ..warehouse.statement import key_in

_SAMPLE = 100
_SETTLED_AFTER = timedelta(days=2)
_SAME_SYNC = timedelta(minutes=1)

Rows = Iterable[Mapping[str, Any]]
Pair = tuple[str, str]


def twins_in_load(session: Reader, provider: Provider, change: Change) -> list[Pair]:
    """Each account in the load that repeats another, stored or in the load, with that other."""
    if not change.table.signature:
        return []
    if provider.has_history:
        return list(_repeating_records(session, change))
    return list(_repeating_snapshots(session, change))


def stored_twins(session: Reader, provider: Provider) -> set[frozenset[str]]:
    """The pairs of accounts that both hold some of the same usage."""
    tables = (table for table in provider.usage_tables if table.signature)
    return {pair for table in tables for pair in _stored_twins(session, provider, table)}


def _stored_twins(session: Reader, provider: Provider, table: Table) -> set[frozenset[str]]:
    spans = _stored_spans(session, table)
    if not provider.has_history:
        return {
            frozenset(pair)
            for pair in combinations(spans, 2)
            if (both := spans[pair[0]] & spans[pair[1]])
            and _agree(
                table,
                *(StoredRows(session, name).latest(table, both.end + _SAME_SYNC) for name in pair),
            )
        }
    # Where two histories overlap, the newest rows of the one that ends first are in the other.
    twins: set[frozenset[str]] = set()
    if len(spans) == 1:
        return twins
    for name in spans:
        newest = StoredRows(session, name).newest(table, _SAMPLE)
        rows = pa.Table.from_pylist(newest, _compared_types(table))
        change = Change(table, rows, session.matching(table, rows, locating_columns(table)))
        twins |= set(map(frozenset, _repeating_records(session, change)))
    return twins


def overlap(session: Reader, provider: Provider, one: str, other: str) -> bool:
    """Whether making the two one would put any row in another's place."""
    for table in (table for table in provider.usage_tables if table.signature):
        if not provider.has_history:
            spans = _stored_spans(session, table)
            return one in spans and other in spans and bool(spans[one] & spans[other])
        shared = key_in(matching_columns(table), table, equal(account=other))
        if session.has_rows(table, all_of(equal(account=one), shared)):
            return True
    return False


def replaces_other_records(session: Reader, changes: Iterable[Change], account: str) -> bool:
    """Whether a load would replace an account's settled records, and keep none of them."""
    stored_any = False
    for change in (change for change in changes if change.table.signature):
        table, is_own = change.table, pc.field(ACCOUNT) == account
        names = _compared_types(table).names
        rows = change.rows.filter(is_own).select(names)
        stored = session.matching(table, rows, names).filter(is_own)
        is_settled = pc.field(table.time) < pa.scalar(now() - _SETTLED_AFTER, TIME)
        ours, theirs = (
            _signatures(table, r.to_pylist()) for r in (stored.filter(is_settled), rows)
        )
        if ours & theirs:
            return False
        stored_any |= bool(ours)
    return stored_any


def _repeating_records(session: Reader, change: Change) -> Iterator[Pair]:
    table, key = change.table, matching_columns(change.table)[0]
    owners = pa.concat_tables(rows.select([ACCOUNT, key]) for rows in (change.rows, change.matches))
    if pc.count_distinct(owners[ACCOUNT]).as_py() < 2:
        return
    rows = change.rows.select(_compared_types(table).names)
    shared = _distinct(rows.select([ACCOUNT, key])).join(
        _distinct(owners).rename_columns(["other", key]), key, join_type="inner"
    )
    shared = shared.filter(pc.field(ACCOUNT) != pc.field("other")).sort_by(key)
    by_pair = shared.group_by([ACCOUNT, "other"], use_threads=False).aggregate([(key, "list")])
    samples = {
        (account.as_py(), other.as_py()): _spread(keys.values)
        for account, other, keys in zip(*by_pair.columns, strict=True)
    }
    if not samples:
        return
    sampled = pa.array({value for keys in samples.values() for value in keys}, rows[key].type)
    rows = rows.filter(pc.is_in(rows[key], sampled))
    incoming, stored = (
        _grouped(found.to_pylist(), key)
        for found in (rows, session.matching(table, rows, rows.column_names))
    )
    for (account, other), keys in samples.items():
        ours = (row for value in keys for row in incoming[account, value])
        theirs = (row for v in keys for row in incoming[other, v] or stored[other, v])
        if _agree(table, ours, theirs):
            yield account, other


def _repeating_snapshots(session: Reader, change: Change) -> Iterator[Pair]:
    table, spans = change.table, _stored_spans(session, change.table)
    incoming = defaultdict(list)
    for row in change.rows.select([ACCOUNT, *table.signature]).to_pylist():
        incoming[row[ACCOUNT]].append(row)
    for account, ours in incoming.items():
        for other in sorted({*spans, *incoming} - {account}):
            # One that has taken no snapshot since this account's last counts nothing of its rise.
            if other in incoming or account not in spans or spans[other].end > spans[account].end:
                theirs = incoming.get(other) or StoredRows(session, other).latest(table)
                if _agree(table, ours, theirs):
                    yield account, other


def _agree(table: Table, ours: Rows, theirs: Rows) -> bool:
    one, other = (_signatures(table, rows) for rows in (ours, theirs))
    return bool(same := one & other) and 2 * len(same) >= min(len(one), len(other))


def _signatures(table: Table, rows: Rows) -> set[tuple[Any, ...]]:
    """Without an id, a row that has no amount could be anyone's."""
    has_id = set(table.key) <= set(table.signature)
    found = {tuple(row[name] for name in table.signature) for row in rows}
    return {row for row in found if has_id or any(isinstance(v, Decimal) and v for v in row)}


def _compared_types(table: Table) -> pa.Schema:
    names = dict.fromkeys([*locating_columns(table), *table.signature])
    return pa.schema({name: table.all_columns[name] for name in names})


def _spread(values: pa.Array) -> list[Any]:
    return list(values.take(list(range(0, len(values), len(values) // _SAMPLE + 1))).to_pylist())


def _distinct(rows: pa.Table) -> pa.Table:
    return rows.group_by(rows.column_names, use_threads=False).aggregate([])


def _grouped(rows: Rows, key: str) -> Mapping[tuple[str, Any], list[Mapping[str, Any]]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[ACCOUNT], row[key]].append(row)
    return groups


def _stored_spans(session: Reader, table: Table) -> dict[str, Span]:
    return {account: stored.span for account, stored in stored_extents(session, table).items()}
