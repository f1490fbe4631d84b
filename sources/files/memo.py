"""Learning a batch's spelling and reading it look at the same columns, which is done once."""

from collections.abc import Callable
from typing import Generic, TypeVar

import pyarrow as pa

T = TypeVar("T")
_COLUMNS = 5


class ColumnMemo(Generic[T]):
    """Remembers what `analyse` made of the last few columns. Arrays cannot be a cache's keys."""

    def __init__(self, analyse: Callable[[pa.Array], T]) -> None:
        self._analyse = analyse
        self._recent: list[tuple[pa.Array, T]] = []

    def __call__(self, texts: pa.Array) -> T:
        for known, result in self._recent:
            if known is texts:
                return result
        self._recent = [(texts, result := self._analyse(texts)), *self._recent[: _COLUMNS - 1]]
        return result
