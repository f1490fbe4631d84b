"""When each charge of a bill was used, and which billing period it is in."""

from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from ..common import DATE, TIME
from .fields import Fields
from .layouts import KnownLayout
from .moments import MomentReader, Moments

_TIMES = ("period_start", "period_end", "recorded_at", "billed_from", "billed_until")


class PeriodReader:
    def __init__(self, known: KnownLayout | None, date_order: str | None) -> None:
        self._known, self._is_focus = known, bool(known and known.is_focus)
        self._moments = MomentReader(date_order, known.date_order if known else None)
        self._has_only_midnights: bool | None = None

    def are_dated(self, fields: Fields) -> pa.Array:
        return self._moments.are_moments(fields["period_start"])

    def learn(self, fields: Fields) -> None:
        """Call it on each batch, before `read`."""
        self._moments.learn((fields[role] for role in _TIMES), fields.complain(*_TIMES))

    def read(self, fields: Fields) -> tuple[dict[str, pa.Array], pa.Array]:
        """The ledger's times, and the end of each row's billing period."""
        read: dict[str, Moments] = {
            role: self._moments.read(fields[role], fields.complain(role)) for role in _TIMES
        }
        start, written_end = read["period_start"], read["period_end"]
        # A bill for 1 to 31 March includes the 31st, and one for 1 March to 1 April has no 1 April.
        includes_end = pc.or_(
            pc.equal(written_end.starts, start.starts), pc.equal(pc.day(written_end.ends), 1)
        )
        end = pc.coalesce(
            pc.if_else(includes_end, written_end.ends, written_end.starts), start.ends
        )
        end = _later(end, start.starts)
        if self._has_only_midnights is None:
            self._has_only_midnights = not self._is_focus and not start.midnights.null_count
        if self._has_only_midnights:  # as a spreadsheet writes dates
            is_instant = pc.and_(start.midnights.is_valid(), pc.equal(end, start.starts))
            end = pc.if_else(is_instant, pc.add(start.starts, timedelta(days=1)), end)
        is_whole_days = pc.or_(start.is_date, pc.greater(pc.hours_between(start.starts, end), 22))
        recorded_at = pc.coalesce(read["recorded_at"].starts, start.starts)
        keeps_date = pc.and_(is_whole_days, pc.equal(recorded_at, start.starts))
        billed_at, billed_until = start.starts, end
        if self._is_focus:
            fields.require("billed_from", billed_at := read["billed_from"].starts)
            billed_until = pc.coalesce(read["billed_until"].starts, billed_at)
        elif self._known:
            billed_at, billed_until = _billing_period(read)
        times = {
            "period_start": start.starts,
            "period_end": end.cast(TIME),
            "recorded_at": recorded_at,
            "date": pc.if_else(keeps_date, start.midnights, pa.scalar(None, DATE)),
            "billed_at": billed_at,
        }
        return times, _later(billed_until, pc.add(billed_at, timedelta(microseconds=1)))


def _billing_period(read: dict[str, Moments]) -> tuple[pa.Array, pa.Array]:
    """Azure names a period's last day, and may name no period until it has been invoiced."""
    month = pc.floor_temporal(read["period_start"].starts, unit="month")
    start, end = pc.coalesce(read["billed_from"].starts, month), read["billed_until"]
    next_month = pc.floor_temporal(pc.add(start, timedelta(days=32)), unit="month")
    return start, pc.coalesce(
        pc.if_else(pc.equal(pc.day(end.starts), 1), end.starts, end.ends), next_month
    )


def _later(first: pa.Array, second: pa.Array) -> pa.Array:
    return pc.if_else(pc.less(first, second), second, first)
