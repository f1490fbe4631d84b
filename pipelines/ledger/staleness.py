"""Marks the days that a change to the raw tables makes stale."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from zoneinfo import ZoneInfo

import pyarrow as pa

from ...sources.common import DATE, TIME, Provider, Table
from ...sources.common.records.tables import ACCOUNT
from ...sources.files.charges import IMPORTED_ROWS
from ..state.builds import LedgerState, built_with, read_states, save_states
from ..warehouse import Reader, Session
from ..warehouse.changes import Change, anti_join, locating_columns, matching_columns, semi_join
from ..warehouse.statement import utc_day
from .inputs.imported import count_current


@contextmanager
def tracking_staleness(session: Session, changes: Mapping[Table, Change]) -> Iterator[None]:
    """Wraps a load. The days are marked first, so that a crash cannot hide what it changed."""
    touched = []
    states = read_states(session) if changes else {}
    for name, state in states.items():
        if (provider := session.providers.get(name)) and _mark(session, state, provider, changes):
            own = (changes[table] for table in provider.usage_tables if table in changes)
            touched.append((state, sum(change.rows_added.total() for change in own)))
    save_states(session, [state for state, _ in touched])
    yield
    for state, added in touched:
        state.raw_rows += added
    save_states(session, [state for state, added in touched if added])


def _mark(
    session: Reader, state: LedgerState, provider: Provider, changes: Mapping[Table, Change]
) -> bool:
    """Returns whether any of the changes is this provider's concern."""
    feed, zone = provider.feeds[0], ZoneInfo(state.timezone or "UTC")
    parents = {child: root for root in provider.usage_tables for child in root.known_children()}
    times, is_renamed = [], False
    for table, change in changes.items():
        if table in provider.usage_tables:
            times += [rows[table.time] for rows in (change.real_rows, change.replaced)]
        elif table in feed.tables:  # names, which any day may show
            is_renamed |= table is feed.names or bool(change.replaced.num_rows)
        elif parent := parents.get(table):
            times.append(_times_of_parents(session, parent, change, changes.get(parent)))
    state.mark_stale(_days(times, session.providers.zone_of(provider.name, zone)))
    if is_renamed:
        state.mark_all_stale()
    return is_renamed or bool(times)


def _times_of_parents(
    session: Reader, parent: Table, change: Change, loaded: Change | None
) -> pa.ChunkedArray:
    """A record's list may change, and the record itself not."""
    key = [ACCOUNT, *matching_columns(parent)]
    keys = change.rows.select([ACCOUNT, *change.table.group]).rename_columns(key)
    keys = anti_join(keys, loaded.rows, key) if loaded else keys
    wanted = locating_columns(parent)
    typed = pa.schema({name: parent.all_columns[name] for name in wanted}).empty_table()
    keys = pa.concat_tables([typed, keys], promote_options="default")
    return semi_join(session.matching(parent, keys, wanted), keys, key)[parent.time]


def _days(times: Iterable[pa.ChunkedArray], zone: ZoneInfo) -> set[date]:
    at = pa.chunked_array([chunk for some in times for chunk in some.chunks], TIME)
    by_day = pa.table({"day": at.cast(pa.timestamp("us")).cast(DATE), "at": at})
    ends = by_day.group_by("day", use_threads=False).aggregate([("at", "min"), ("at", "max")])
    # A UTC day touches two of another zone's at most.
    return {
        at.astimezone(zone).date() for end in ("at_min", "at_max") for at in ends[end].to_pylist()
    }


@contextmanager
def changing_imports(session: Session, import_ids: Collection[int]) -> Iterator[None]:
    """Wraps the commit that makes imports count, or cease to. The days of their rows, and of those
    that they replace, are marked first.
    """
    states, before = read_states(session), count_current(session, "provider")
    zone, touched = ZoneInfo(built_with(states)[0] or "UTC"), dict[str, LedgerState]()
    for row in session.rows(
        "SELECT provider, ledger_date, $day AS utc_day, min(ledger_recorded_at) AS since, "
        "max(ledger_recorded_at) AS till FROM $rows "
        "WHERE import_id IN ($ids) OR replaced_by IN ($ids) GROUP BY 1, 2, 3",
        day=utc_day("ledger_recorded_at"),
        rows=IMPORTED_ROWS,
        ids=list(import_ids),
    ):
        name, ends = row["provider"], (row["since"], row["till"])
        state = touched.setdefault(name, states.get(name) or LedgerState(name))
        state.mark_stale({row["ledger_date"] or at.astimezone(zone).date() for at in ends})
    save_states(session, touched.values())
    yield
    after = count_current(session, "provider")
    for name, state in touched.items():
        state.raw_rows += after[name,] - before[name,]
    save_states(session, touched.values())
