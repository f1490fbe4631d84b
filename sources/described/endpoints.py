"""One endpoint's records for a range of time, by its description or by a plugin's function."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from ..common import Api, PageDecoder, Span, errors, jsontext, times
from .asking import Asker, tick_of
from .fields import path_of, value_at
from .grammar import Description
from .layout import WHEN, Layout
from .listing import Lister, window_of
from .paging import Pager
from .records import Preparer

ReadPages = Callable[[Api, datetime, datetime], Iterable[Sequence[Any]]]
"""Yields lists of the records from the first time up to, but not including, the second."""

_OTHER_ZONE = re.compile(r"T.*[+-](?!00:?00)\d\d:?\d\d$")


class EndpointReader:
    def __init__(
        self,
        api: Api,
        description: Description,
        layout: Layout,
        in_python: ReadPages | None,
        *,
        in_columns: bool = False,
    ) -> None:
        """With `in_columns`, pages may be decoded straight into Arrow."""
        self.api, self.description, self._in_python = api, description, in_python
        self.layout, self.table = layout, layout.table
        self.preparer, endpoint = Preparer(layout), layout.endpoint
        loads = jsontext.loads
        if in_columns and self._needs_no_look:
            loads = PageDecoder(*path_of(endpoint.data_selector)).loads
        pager = Pager(Asker(api, description, loads), endpoint, layout.is_daily)
        self._lister = Lister(pager, None if layout.is_daily else self.preparer.key_of)

    @property
    def is_in_order(self) -> bool:
        """Whether a page shows that all before its last record have come."""
        paginator = self.layout.endpoint.paginator
        followed = ("cursor", "json_link", "header_link", "time")
        return bool(paginator and paginator.type in followed and not paginator.total_path)

    def ranges(self, span: Span) -> Iterable[Span]:
        if self._in_python:
            return span.split(self.layout.endpoint.window.max_days * times.DAY)
        return self._lister.ranges(span)

    def pages(self, span: Span) -> Iterator[Sequence[Any]]:
        """As they were sent, for one of the `ranges`."""
        if self._in_python:
            return self._from_plugin(self._in_python, span)
        return self._lister.pages(span)

    def events(self, span: Span, wanted: Span) -> Iterator[Sequence[Any]]:
        for page in self.pages(span):
            events = self.preparer.events(page)
            if isinstance(events, list):
                events = [event for event in events if _is_within(event, wanted)]
            yield events

    def days(self, span: Span) -> Iterator[tuple[datetime, Any]]:
        """Each row with its UTC day."""
        field = self.layout.endpoint.time
        for part in self.ranges(span):
            for row in (row for page in self.pages(part) for row in page):
                if not (moment := self.preparer.time_of(row) if field else part.start):
                    raise errors.BadReply(self.lacking(row, field, "time"))
                if _OTHER_ZONE.search(str(value_at(row, path_of(field))) if field else ""):
                    raise errors.BadReply(
                        f"The days in '{field}' are not UTC days. Ask the vendor for those."
                    )
                if moment in part:
                    yield times.floor(moment, times.DAY), self.preparer.cleaned(row)

    def lacking(self, record: Any, field: object, key: str) -> str:
        names = ", ".join(list(record)[:30]) if isinstance(record, dict) else "none"
        return (
            f"The records have no usable '{field}'. Check endpoints.{self.layout.name}.{key}. "
            f"Their fields: {names}."
        )

    def _from_plugin(self, read: ReadPages, span: Span) -> Iterator[Sequence[Any]]:
        try:
            yield from map(list, read(self.api, span.start, span.end))
        except (errors.UsagehouseError, errors.Stopped):
            raise
        except Exception as error:
            raise errors.AccountUnusable(
                f"Its plugin failed: {type(error).__name__}: {error}"
            ) from error

    @property
    def _needs_no_look(self) -> bool:
        endpoint = self.layout.endpoint
        window, paginator = endpoint.window, endpoint.paginator
        return bool(
            self.preparer.takes_columns
            and (window.start, window.end, window_of(endpoint))
            == ("included", "excluded", "closed")
            and tick_of(window) <= times.SECOND
            and len(path_of(endpoint.data_selector)) == 1
            and paginator
            and paginator.type in ("cursor", "json_link", "header_link")
            and not paginator.total_path
        )


def _is_within(event: Any, span: Span) -> bool:
    """One without a time is, so that it is rejected in the open."""
    moment = event.get(WHEN) if type(event) is dict else None
    return not isinstance(moment, datetime) or span.start <= moment < span.end
