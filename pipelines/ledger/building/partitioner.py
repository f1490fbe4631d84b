"""Splits a rebuild into runs of days, so that memory grows with neither history nor subjects."""

import threading
from collections.abc import Iterator, Mapping
from datetime import date

from ....sources.common.core.times import DAY
from ..partition import Partition

ROWS_PER_PARTITION = 240_000
"""Of `daily_usage`. A day is never split: the engine spills what does not fit."""
_FIRST_RAW_ROWS = 25_000


class Partitioner(Iterator[Partition]):
    """How many rows the raw ones roll up to is not known beforehand, so each partition is sized by
    what the last one gave. Several threads may draw from it.
    """

    def __init__(self, days: Partition, rows_by_day: Mapping[date, int], most_rows: int) -> None:
        self._rest = days
        self._rows_by_day = dict(sorted(rows_by_day.items()))
        self._most_rows = most_rows
        self._next_rows: float = _FIRST_RAW_ROWS
        self._lock = threading.Lock()
        self.is_single = self._head() == days

    def __next__(self) -> Partition:
        with self._lock:
            if self._rest.first > self._rest.last:
                raise StopIteration
            head = self._head()
            self._rest = self._rest._replace(first=head.last + DAY)
            return head

    def built(self, partition: Partition, daily_rows: int) -> None:
        read = sum(n for day, n in self._rows_by_day.items() if partition.has(day))
        self._next_rows = min(ROWS_PER_PARTITION * read / max(1, daily_rows), self._most_rows)

    def abandon(self) -> None:
        with self._lock:
            self._rest = self._rest._replace(first=date.max)

    def _head(self) -> Partition:
        rows = 0
        for day, more in self._rows_by_day.items():
            if self._rest.first <= day <= self._rest.last:
                if rows and rows + more > self._next_rows:
                    return self._rest._replace(last=day - DAY)
                rows += more
        return self._rest
