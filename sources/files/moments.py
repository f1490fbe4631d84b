"""A file's columns of dates and times."""

from collections.abc import Iterable
from datetime import time
from functools import lru_cache, partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..common import DATE, FLAG, TIME
from ..common.core.times import DAY
from .amounts import Complain
from .cells import ANY_ORDER, YEAR_FIRST, Moment, moment_readings
from .memo import ColumnMemo

_YEARS = range(2000, 2100)
_ISO_TIME = r"^20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[+-]\d\d(:?[0-5]\d)?)?$"
_ENDS_WITHOUT_OFFSET = r":\d\d:\d\d(\.\d+)?$"

_readings = lru_cache(maxsize=20_000)(moment_readings)


class Moments(NamedTuple):
    starts: pa.Array
    ends: pa.Array
    """After a date or a month. A time of day is its own end."""
    midnights: pa.Array
    """The date as it was written, where the time is midnight or absent."""
    is_date: pa.Array


class MomentReader:
    """For one file, whose clear cases settle whether 03/04/2026 is in March or in April."""

    def __init__(self, given_order: str | None, usual_order: str | None = None) -> None:
        self._given = given_order
        self._readings = partial(_readings, order=given_order)
        self._usual = {usual_order} if usual_order else set()
        """That of the file's maker, which counts if nothing in the file tells."""
        self._seen: set[str] = set()
        self._assumed: str | None = None
        self._distinct = ColumnMemo(_Distinct)

    def learn(self, columns: Iterable[pa.Array], complain: Complain) -> None:
        """Call it on each batch, before `read`."""
        for texts in () if self._given else columns:
            for text in self._distinct(texts).others:
                if len(readings := self._readings(text)) == 1 and ANY_ORDER not in readings:
                    self._seen |= readings.keys()
                    if self._assumed and self._seen != {self._assumed}:
                        raise complain(text, "has day and month the other way than earlier dates.")

    def are_moments(self, texts: pa.Array) -> pa.Array:
        distinct = self._distinct(texts)
        found = pa.array([bool(self._readings(text)) for text in distinct.others], FLAG)
        return distinct.by_row(distinct.times.is_valid(), found).fill_null(False)

    def read(self, texts: pa.Array, complain: Complain) -> Moments:
        distinct = self._distinct(texts)
        moments, times = [self._one(text, complain) for text in distinct.others], distinct.times
        midnights = [m.at.date() if m.at.time() == time() else None for m in moments]
        return Moments(
            distinct.by_row(times, pa.array([m.at for m in moments], TIME)),
            distinct.by_row(times, pa.array([m.at + m.days * DAY for m in moments], TIME)),
            distinct.by_row(pa.nulls(len(times), DATE), pa.array(midnights, DATE)),
            distinct.by_row(times.is_null(), pa.array([m.days > 0 for m in moments], FLAG)),
        )

    def _one(self, text: str, complain: Complain) -> Moment:
        readings = self._readings(text)
        if self._given:
            readings = {o: m for o, m in readings.items() if o in (ANY_ORDER, self._given)}
        if len(choices := sorted(set(readings.values()))) > 1:
            # No other date speaks against the year first: 26.03.25 is not even read that way.
            if YEAR_FIRST in readings or len(orders := self._seen or self._usual) != 1:
                dates = " or ".join(str(moment.at.date()) for moment in choices)
                flags = " or ".join(readings)
                raise complain(text, f"could be {dates}. Pass --date-order {flags}.")
            [self._assumed] = orders
            choices = [readings[self._assumed]]
        if not choices or choices[0].at.year not in _YEARS:
            raise complain(text, "is not a date. Write it like 2026-03-01 or 2026-03-01 09:30.")
        return choices[0]


class _Distinct:
    """A column's texts, each once. A log has a new time on every row, and Arrow reads those."""

    def __init__(self, texts: pa.Array) -> None:
        self._coded = texts.dictionary_encode()
        self.times = _iso_times(self._coded.dictionary)
        self.others: list[str] = self._coded.dictionary.filter(self.times.is_null()).tolist()

    def by_row(self, of_times: pa.Array, of_others: pa.Array) -> pa.Array:
        of_all = pc.replace_with_mask(of_times, self.times.is_null(), of_others)
        return of_all.take(self._coded.indices)


def _iso_times(texts: pa.Array) -> pa.Array:
    """Null for any other text, and for midnight, which may stand for a date."""
    is_iso = pc.match_substring_regex(texts, _ISO_TIME)
    chosen = pc.if_else(pc.and_not(is_iso, pc.match_substring(texts, "00:00:00")), texts, None)
    try:
        return pc.replace_substring_regex(chosen, _ENDS_WITHOUT_OFFSET, r"\0Z").cast(TIME)
    except pa.ArrowInvalid:  # such as 30 February
        return pa.nulls(len(texts), TIME)
