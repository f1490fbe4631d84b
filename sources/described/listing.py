"""Lists all of a range's records, however the vendor caps, splits or shuffles them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

from ..common import Span, errors, jsontext, times
from .asking import placeholders, tick_of
from .fields import path_of, value_at
from .grammar import Listing
from .paging import Pager, Sheet
from .records import moment_of

# Where pages shuffle equal times, each pass finds most of what the earlier ones missed.
_MOST_PASSES = 16
_MOST_TO_REPEAT = 1000
_SAMPLE, _FEWEST_STEPS = 12, 3

Records = Sequence[Any]


def window_of(listing: Listing) -> str:
    """Whether its requests are `closed` at both ends, `open` to the present, or have `none`."""
    used = placeholders([listing.path, listing.params, listing.json])
    if "start" not in used:
        return "none"
    return "closed" if "end" in used or listing.window.max_days == 1 else "open"


class Lister:
    def __init__(self, pager: Pager, key_of: Callable[[Any], Any] | None = None) -> None:
        self._pager, self._key_of, self._listing = pager, key_of, pager.listing
        self._window = window_of(pager.listing)
        self._step = (
            times.DAY if pager.is_daily else max(times.SECOND, tick_of(pager.listing.window))
        )

    def ranges(self, span: Span) -> Iterable[Span]:
        """Each is asked for by itself."""
        window = self._listing.window
        if self._window != "closed":
            return [span]
        size = window.max_days * times.DAY
        if window.start != "included":  # which asks for one step more
            size = max(self._step, size - self._step)
        return span.widened_to(self._step).split(size)

    def pages(self, span: Span) -> Iterator[Records]:
        """Of one of the `ranges`. Records with a key may come twice."""
        try:
            yield from self._events(span, self._key_of) if self._key_of else [self._rows(span)]
        except errors.WindowTooLarge:
            if not (halves := self._halves(span)):
                raise
            for half in halves:
                yield from self.pages(half)

    def time_of(self, record: Any) -> datetime | None:
        return moment_of(value_at(record, path_of(self._listing.time)))

    def _rows(self, span: Span) -> Records:
        """Without keys, only their number can show that they are all there."""
        sheets = list(self._sheets(span))
        rows, total = [row for sheet in sheets for row in sheet.records], sheets[0].total
        if total is not None and len(rows) < total and not self._has_ended(sheets[-1], span):
            raise errors.PagingError(f"The pages have {len(rows)} rows of a total of {total}.")
        # Halves may both bring the day between them.
        return [row for row in rows if (self.time_of(row) or span.start) in span]

    def _events(self, span: Span, key_of: Callable[[Any], Any]) -> Iterator[Records]:
        is_counted = self._pager.is_by_position or self._pager.paginator.total_path
        keys: set[Any] = set()
        for attempt in range(_MOST_PASSES):
            listed, total = 0, None
            for number, sheet in enumerate(self._sheets(span, attempt)):
                yield sheet.records
                if is_counted:
                    keys.update(
                        key_of(record) or jsontext.dumps(record) for record in sheet.records
                    )
                    listed += len(sheet.records)
                    total = total if number else sheet.total
                    if self._has_ended(sheet, span):
                        total = None
                    elif sheet.is_capped and total is not None:
                        total = max(total, listed)
            if len(keys) >= (expected := listed if total is None else total):
                return
            if listed > _MOST_TO_REPEAT and self._halves(span):
                raise errors.WindowTooLarge("Its pages keep shifting.")
            if listed < expected and not self._pager.is_by_position:
                break
        raise errors.PagingError(
            f"The pages have {len(keys)} different records, and should have {expected}."
        )

    def _sheets(self, span: Span, attempt: int = 0) -> Iterator[Sheet]:
        if self._pager.paginator.type == "time":
            assert self._key_of
            sheets = self._pager.pages_by_time(span, self._key_of, self.time_of)
        else:
            sheets = self._pager.pages(span, attempt)
        for sheet in sheets:
            if sheet.is_capped and self._halves(span):
                raise errors.WindowTooLarge("Its total is capped.")
            self._require_within(sheet.records, span)
            self._require_order(sheet.records)
            yield sheet
            if self._has_ended(sheet, span):
                return

    def _has_ended(self, sheet: Sheet, span: Span) -> bool:
        """A whole page must be too old, since a list is not always strictly by time."""
        if self._window != "none" or self._listing.order != "newest_first":
            return False
        moments = list(filter(None, map(self.time_of, sheet.records)))
        return bool(moments) and max(moments) < span.start

    def _require_within(self, records: Records, span: Span) -> None:
        """A vendor ignores a parameter that it does not know, and sends some range of its own."""
        if self._window == "none" or not records or not self._listing.time:
            return
        end = span.end if self._window == "closed" else times.END_OF_TIME - 2 * times.DAY
        near = Span(span.start - times.DAY, end + times.DAY)
        for moment in filter(None, map(self.time_of, (records[0], records[-1]))):
            if moment not in near:
                raise errors.BadReply(
                    f"A request for {span} brought a record of {times.iso(moment)}. Check that "
                    f"{{start}} and {{end}} go where the vendor wants them, and that it filters by "
                    f"'{self._listing.time}'."
                )

    def _require_order(self, records: Records) -> None:
        """A read stops or resumes by the order. A few records may be out of it, but not most."""
        if (order := self._listing.order) == "unknown":
            return
        sample = (records[n] for n in range(0, len(records), len(records) // _SAMPLE + 1))
        rises = [a < b for a, b in pairwise(filter(None, map(self.time_of, sample))) if a != b]
        against = rises.count(order == "newest_first")
        if against >= _FEWEST_STEPS and against > 3 * (len(rises) - against):
            raise errors.BadReply(
                f"The records do not come {order}, so a sync could miss some. Check order, and the "
                "parameter that sorts them."
            )

    def _halves(self, span: Span) -> list[Span]:
        first, second = span.halves(self._step)
        return [first, second] if first and self._window == "closed" else []
