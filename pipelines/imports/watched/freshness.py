"""Sources whose deliveries have stopped."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from ....sources.common.core.times import DAY, EPOCH
from ...state.imports import ImportPart
from ..origin import origin_of
from .settings import WatchedSource

_WEEK, _MONTH = 7 * DAY, 31 * DAY
_LONGEST_DELAY = 10 * DAY
_FOR_EVER = 100 * 366 * DAY


@dataclass(frozen=True)
class Freshness:
    name: str
    reach: datetime | None
    """The end of its last charge."""
    patience: timedelta | None

    @property
    def stale_at(self) -> datetime | None:
        if self.patience is None or self.patience > _FOR_EVER:
            return None
        return self.reach + self.patience if self.reach else EPOCH


def freshness(
    sources: Collection[WatchedSource], parts: Iterable[ImportPart]
) -> Iterator[Freshness]:
    origins = [(o, part) for part in parts if not part.undone_at and (o := origin_of(part))]
    for source in sources:
        reaches = {
            min(origin.reach or part.period_end, part.imported_at): part
            for origin, part in origins
            if origin.source == source.name
        }
        reach = max(reaches, default=None)
        patience = source.stale_after
        if patience is None and reach and (rhythm := _rhythm(sorted(reaches), reaches[reach])):
            patience = rhythm + min(max(rhythm, DAY), _LONGEST_DELAY) + DAY
        yield Freshness(source.name, reach, patience)


def _rhythm(reaches: Sequence[datetime], latest: ImportPart) -> timedelta | None:
    """How far each delivery has reached beyond the one before, of late."""
    gaps = [later - earlier for earlier, later in pairwise(reaches)][-5:]
    usual = sorted(gaps)[(len(gaps) - 1) // 2] if gaps else None
    if not latest.billing_account or (usual and usual <= _WEEK):
        return usual
    # A cloud delivers a month that has not ended every day, though a sync may see only the last.
    return DAY if reaches[-1] < latest.period_end - DAY else _MONTH
