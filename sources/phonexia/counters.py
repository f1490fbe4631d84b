"""GET /api/billing/consumptions"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from ..common import (
    INTEGER, NUMBER, TEXT, TIME, Api, Covered, Event, ReadContext, Records, Span, Spans, Table,
    exact_number, get_field, jsontext, reconcile, required_field, times, with_fields,
)  # fmt: skip

PATH = "/api/billing/consumptions"
_TOLERATED_SKEW = timedelta(minutes=1)
_STORED_PRECISION = Decimal(1).scaleb(-NUMBER.scale)

CONSUMPTIONS = Table(
    "phonexia_consumptions",
    {
        "observed_at": TIME,
        "technology": TEXT,
        "vendor": TEXT,
        "operation": TEXT,
        "property": TEXT,
        "consumption": NUMBER,
        "label_set": TEXT,
        "position": INTEGER,
    },
    key=("observed_at", "position"),
    time="observed_at",
    signature=("label_set", "property", "consumption"),
)
# Without it, the first usage on a new server would pass for an opening balance.
EMPTY_SNAPSHOTS = Table("phonexia_empty_snapshots", {"observed_at": TIME}, key=("observed_at",))


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    counters, unreadable = fetch(context.api)
    observed_at = _observed_at(context)
    # An unreadable group leaves a blank row, so that the ledger does not take it for absent.
    counters += [{} for _ in unreadable]
    rows = [with_fields(row, observed_at=observed_at, position=n) for n, row in enumerate(counters)]
    if rows:
        # With no position, the group itself goes to the rejected records.
        rejects = [{"observed_at": observed_at, "group": group} for group in unreadable]
        yield Records(CONSUMPTIONS, rows + rejects)
    else:
        yield Records(EMPTY_SNAPSHOTS, [{"observed_at": observed_at}])
    context.state["observed_at"] = times.iso(observed_at)
    yield from map(Covered, due)


def fetch(api: Api) -> tuple[list[dict[str, Any]], list[Any]]:
    """A row per group and property, and the groups that make no sense."""
    counters, unreadable = [], []
    for group in required_field(api.get(PATH), "items", list):
        labels, consumptions = _labels(group), get_field(group, "consumptions")
        if labels is None or not isinstance(consumptions, list):
            unreadable.append(group)
            continue
        label_set = jsontext.dumps(dict(sorted(labels.items())))
        extras = {k: v for k, v in group.items() if k not in ("labels", "consumptions")}
        for consumption in consumptions:
            fields = with_fields(labels, **with_fields(extras, **with_fields(consumption)))
            counters.append(with_fields(fields, label_set=label_set))
    return counters, unreadable


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Counters only grow, so none can be lower now than in the last snapshot."""
    live, today = _by_counter(fetch(api)[0]), times.now().date()
    snapshots = stored.latest(CONSUMPTIONS), stored.latest(EMPTY_SNAPSHOTS)
    last = max(snapshots, key=lambda rows: rows[0]["observed_at"] if rows else times.EPOCH)
    ours = _by_counter([row for row in last if row.get("label_set")])
    for counter in sorted({*live, *ours}):
        rise = live[counter] - ours[counter]
        note = "Counters have grown since the last snapshot." if rise > _STORED_PRECISION else None
        agrees = rise >= -_STORED_PRECISION
        totals = live[counter], ours[counter]
        yield reconcile.Comparison(today, counter, *totals, agrees, note, same_cutoff=True)


def _by_counter(rows: list[dict[str, Any]]) -> dict[str, Decimal]:
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        name = f"{row.get('property')} {row['label_set']}"
        totals[name] += exact_number(row.get("consumption")) or 0
    return totals


def _labels(group: Any) -> dict[str, Any] | None:
    labels = get_field(group, "labels")
    if not isinstance(labels, list):
        return None
    by_key = {x["key"]: x.get("value") for x in labels if isinstance(get_field(x, "key"), str)}
    return by_key if len(by_key) == len(labels) else None


def _observed_at(context: ReadContext) -> datetime:
    moment, theirs = times.now(), context.api.first_reply_time
    # The earlier clock wins: one snapshot in the future would drag all later ones after it.
    if theirs and moment - theirs > _TOLERATED_SKEW:
        moment = theirs
    # Snapshots out of order would look like a restart, and count all usage twice.
    previous = times.record_time(context.state.get("observed_at"))
    return max(moment, previous + timedelta(microseconds=1)) if previous else moment
