"""GET /api/billing/consumptions"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from ..common.core.spans import Span, Spans
from ..common.core.times import EPOCH, iso, now, record_time
from ..common.incremental.feed import Covered, Event, Reading
from ..common.incremental.paging import field_of
from ..common.interface.audit import Figure, Stored
from ..common.records import jsontext
from ..common.records.batches import Records
from ..common.records.columns import exact_number
from ..common.records.flatten import beside
from ..common.records.tables import INTEGER, NUMBER, TEXT, TIME, Table
from ..common.transport.http import Api, part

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
)
# Without it, the first usage on a new server would pass for an opening balance.
EMPTY_SNAPSHOTS = Table("phonexia_empty_snapshots", {"observed_at": TIME}, key=("observed_at",))


def read(reading: Reading, due: Spans) -> Iterator[Event]:
    counters, unreadable = fetch(reading.api)
    observed_at = _observed_at(reading)
    # An unreadable group leaves a blank row, so that the ledger does not take it for absent.
    counters += [{} for _ in unreadable]
    rows = [beside(row, observed_at=observed_at, position=n) for n, row in enumerate(counters)]
    if rows:
        # With no position, the group itself goes to the rejected records.
        rejects = [{"observed_at": observed_at, "group": group} for group in unreadable]
        yield Records(CONSUMPTIONS, rows + rejects)
    else:
        yield Records(EMPTY_SNAPSHOTS, [{"observed_at": observed_at}])
    reading.memo["observed_at"] = iso(observed_at)
    yield from map(Covered, due)


def fetch(api: Api) -> tuple[list[dict[str, Any]], list[Any]]:
    """A row per group and property, and the groups that make no sense."""
    counters, unreadable = [], []
    for group in part(api.get(PATH), "items", list):
        labels, consumptions = _labels(group), field_of(group, "consumptions")
        if labels is None or not isinstance(consumptions, list):
            unreadable.append(group)
            continue
        label_set = jsontext.dumps(dict(sorted(labels.items())))
        extras = {k: v for k, v in group.items() if k not in ("labels", "consumptions")}
        for consumption in consumptions:
            fields = beside(labels, **beside(extras, **beside(consumption)))
            counters.append(beside(fields, label_set=label_set))
    return counters, unreadable


def audit(api: Api, stored: Stored, span: Span) -> Iterator[Figure]:
    """Counters only grow, so none can be lower now than in the last snapshot."""
    live = _by_counter(fetch(api)[0])
    snapshots = stored.latest(CONSUMPTIONS), stored.latest(EMPTY_SNAPSHOTS)
    last = max(snapshots, key=lambda rows: rows[0]["observed_at"] if rows else EPOCH)
    ours = _by_counter([row for row in last if row.get("label_set")])
    for counter in sorted({*live, *ours}):
        rise = live[counter] - ours[counter]
        note = "Counters have grown since the last snapshot." if rise > _STORED_PRECISION else None
        agrees = rise >= -_STORED_PRECISION
        yield Figure(
            now().date(), counter, live[counter], ours[counter], agrees, note, same_cutoff=True
        )


def _by_counter(rows: list[dict[str, Any]]) -> dict[str, Decimal]:
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        name = f"{row.get('property')} {row['label_set']}"
        totals[name] += exact_number(row.get("consumption")) or 0
    return totals


def _labels(group: Any) -> dict[str, Any] | None:
    labels = field_of(group, "labels")
    if not isinstance(labels, list) or not all(isinstance(field_of(x, "key"), str) for x in labels):
        return None
    by_key = {label["key"]: label.get("value") for label in labels}
    return by_key if len(by_key) == len(labels) else None


def _observed_at(reading: Reading) -> datetime:
    moment, theirs = now(), reading.api.first_reply_time
    # The earlier clock wins: one snapshot in the future would drag all later ones after it.
    if theirs and moment - theirs > _TOLERATED_SKEW:
        moment = theirs
    # Snapshots out of order would look like a restart, and count all usage twice.
    previous = record_time(reading.memo.get("observed_at"))
    return max(moment, previous + timedelta(microseconds=1)) if previous else moment
