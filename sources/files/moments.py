"""A file's columns of dates and times."""

from collections.abc import Iterable
from datetime import time
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

from ..common import DATE, FLAG, TIME
from ..common.core.times import DAY
from .amounts import Complain
from .cells import ANY_ORDER, Moment, moment_readings

_YEARS = range(2000, 2100)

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

    def __init__(self, given_order: str | None) -> None:
        self._given = given_order
        self._seen: set[str] = set()
        self._assumed: str | None = None

    def learn(self, columns: Iterable[pa.Array], complain: Complain) -> None:
        """Call it on each batch, before `read`."""
        for texts in () if self._given else columns:
            for text in texts.unique().drop_null().tolist():
                if len(readings := _readings(text)) == 1 and ANY_ORDER not in readings:
                    self._seen |= readings.keys()
                    if self._assumed and self._seen != {self._assumed}:
                        raise complain(text, "has day and month the other way than earlier dates.")

    def are_moments(self, texts: pa.Array) -> pa.Array:
        coded = texts.dictionary_encode()
        found = pa.array([bool(_readings(text)) for text in coded.dictionary.tolist()], FLAG)
        return found.take(coded.indices).fill_null(False)

    def read(self, texts: pa.Array, complain: Complain) -> Moments:
        coded = texts.dictionary_encode()
        moments = [self._one(text, complain) for text in coded.dictionary.tolist()]
        columns = (
            pa.array([moment.at for moment in moments], TIME),
            pa.array([moment.at + moment.days * DAY for moment in moments], TIME),
            pa.array([m.at.date() if m.at.time() == time() else None for m in moments], DATE),
            pa.array([moment.days > 0 for moment in moments], FLAG),
        )
        return Moments(*(column.take(coded.indices) for column in columns))

    def _one(self, text: str, complain: Complain) -> Moment:
        readings = _readings(text)
        if self._given:
            readings = {o: m for o, m in readings.items() if o in (ANY_ORDER, self._given)}
        if len(choices := sorted(set(readings.values()))) > 1:
            if len(self._seen) != 1:
                dates = " or ".join(str(moment.at.date()) for moment in choices)
                raise complain(text, f"could be {dates}. Pass --date-order dmy or mdy.")
            [self._assumed] = self._seen
            choices = [readings[self._assumed]]
        if not choices or choices[0].at.year not in _YEARS:
            raise complain(text, "is not a date. Write it like 2026-03-01 or 2026-03-01 09:30.")
        return choices[0]
