"""Days on which the ledger is no longer what its raw rows give, as after a change by hand."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from ...state.builds import read_states, save_states
from ...warehouse import Reader, Session
from ...warehouse.statement import columns, table_named
from ..models import DAILY_USAGE
from ..partition import Partition
from ..periods import Days
from .partitioner import Partitioner
from .queries import Queries

_MOST_RAW_ROWS = 250_000
_DIFFERING_DAYS = """
    SELECT DISTINCT usage_date FROM (
        SELECT $names, $count AS record_count, 1 AS side FROM ($fresh) AS fresh
        UNION ALL
        SELECT $names, record_count, -1 AS side FROM $stored WHERE $days
    ) AS both_sides
    GROUP BY $names, record_count HAVING sum(side) <> 0
"""


@dataclass
class Drift:
    provider: str
    days: list[date]
    is_rebuilt: bool = False


def ledger_drift(
    session: Reader, providers: Collection[str], within: Days
) -> tuple[list[Drift], list[str]]:
    """Of all providers if none is named. Also returns those that could not be compared."""
    states = read_states(session)
    used = [n for n, s in states.items() if n in (providers or states) and (s.raw_rows or s.stale)]
    if not session.has(DAILY_USAGE.table) or not session.may_read(
        *map(table_named, session.table_names)
    ):
        return [], used
    queries = Queries.as_built(session, states)
    drifts, compared = [], set()
    for name, inputs in queries.inputs.items():
        is_built = states[name].models == queries.fingerprint(name) and not states[name].stale
        if name in (providers or states) and is_built and not any(i.why_not_built for i in inputs):
            compared.add(name)
            days = Partition(name, within.first, within.last, queries.zone_of(name))
            has_rows = name in used or session.has_rows(DAILY_USAGE.table, days.rows())
            if has_rows and (changed := _changed_days(session, queries, days)):
                drifts.append(Drift(name, changed))
    return drifts, [name for name in used if name not in compared]


def mark_drift(session: Session, drifts: Collection[Drift]) -> None:
    """As stale, so that the next build redoes those days."""
    states = read_states(session)
    for drift in drifts:
        states[drift.provider].mark_stale(drift.days)
    save_states(session, [states[drift.provider] for drift in drifts])


def _changed_days(session: Reader, queries: Queries, whole: Partition) -> list[date]:
    table, found = queries.table(DAILY_USAGE), list[date]()
    partitions = Partitioner(whole, queries.rows_by_day(whole), _MOST_RAW_ROWS)
    for days in partitions:
        rows = session.rows(
            _DIFFERING_DAYS,
            names=columns(name for name in table.columns if name != "record_count"),
            count=queries.renderer.query("cast(record_count as bigint)"),
            fresh=queries.model(DAILY_USAGE, days),
            stored=table,
            days=days.rows(),
        )
        found += sorted(row["usage_date"] for row in rows)
        partitions.built(days, session.count(table, days.rows()))
    return found
