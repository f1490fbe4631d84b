"""Sums batches up as `versions` does for stored rows."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import DATE, TEXT, Span
from .bills import Owner, Tally
from .evidence import MOST_NAMES, NAME_ROLES, TICK, Day, columns_for

_MOST_GATHERED = 50_000
_OWNER = list(Owner._fields)
_STARTS = {"since": "min", "till": "max"}
_DAY = _STARTS | {"ending": "max"} | dict.fromkeys(("n", "cost", "hashes"), "sum")
_DAY |= dict.fromkeys(("corrections", "charges"), "sum")


class Tallier:
    """Batches' groups are gathered, since they repeat, and Python is slow to take each."""

    def __init__(self, tallies: dict[Owner, Tally]) -> None:
        self._tallies = tallies
        self._groups: list[pa.Table] = []

    def add(self, rows: pa.Table, hashes: pa.ChunkedArray) -> None:
        self._groups.append(_groups_of(rows, hashes))
        if sum(map(len, self._groups)) >= _MOST_GATHERED:
            self.flush()

    def flush(self) -> None:
        if self._groups:
            _add_groups(self._tallies, pa.concat_tables(self._groups))
            self._groups.clear()


def _groups_of(rows: pa.Table, hashes: pa.ChunkedArray) -> pa.Table:
    starts, payer = rows["ledger_period_start"], rows["ledger_billing_account"]
    cost = _of("amount", rows)
    is_correction = pc.less(cost, 0).fill_null(False)
    if (classes := _of("charge_class", rows)).null_count < len(rows):
        is_called_so = pc.equal(pc.ascii_lower(pc.ascii_trim(classes, " ")), "correction")
        is_correction = pc.or_(is_correction, is_called_so.fill_null(False))
    batch = pa.table(
        {
            **{name: rows[name] for name in ("provider", "account")},
            "billing_account": payer,
            "billed_at": pc.if_else(payer.is_valid(), rows["ledger_billed_at"], None),
            **{role: _of(role, rows) for role in ("issuer", *NAME_ROLES)},
            "day": starts.cast(pa.timestamp("us")).cast(DATE),
            **{"since": starts, "till": starts, "ending": rows["ledger_period_end"]},
            **{"n": pa.repeat(1, len(rows)), "cost": cost},
            "hashes": hashes.cast(pa.decimal128(38, 0)),
            "corrections": is_correction,
            "charges": pc.and_not(pc.not_equal(cost, 0).fill_null(True), is_correction),
        }
    )
    return _grouped(batch, [*_OWNER, "issuer", "day", *NAME_ROLES], _DAY)


def _add_groups(tallies: dict[Owner, Tally], groups: pa.Table) -> None:
    for group in _grouped(groups, [*_OWNER, "issuer", "day"], _DAY).to_pylist():
        tallies.setdefault(Owner.of(group), Tally()).add_day(Day.of(group), group["issuer"])
    for role in (role for role in NAME_ROLES if groups[role].null_count < len(groups)):
        names = _grouped(groups.filter(groups[role].is_valid()), [*_OWNER, role], _STARTS)
        lists = _grouped(names, _OWNER, dict.fromkeys((role, *_STARTS), "list"))
        for n, owner in enumerate(lists.select(_OWNER).to_pylist()):
            found = None
            if len(lists[role][n]) <= MOST_NAMES:
                own = zip(*(lists[name][n].as_py() for name in (role, *_STARTS)), strict=True)
                found = [(name, Span(since, till + TICK)) for name, since, till in own]
            tallies[Owner.of(owner)].add_names(role, found)


def _of(role: str, rows: pa.Table) -> pa.ChunkedArray:
    found = [rows[name] for name in columns_for(role) if name in rows.column_names]
    return pc.coalesce(*found) if found else pa.chunked_array([pa.nulls(len(rows), TEXT)])


def _grouped(rows: pa.Table, keys: Sequence[str], measures: dict[str, str]) -> pa.Table:
    groups = rows.group_by(keys, use_threads=False).aggregate(list(measures.items()))
    return groups.rename_columns({f"{name}_{how}": name for name, how in measures.items()})
