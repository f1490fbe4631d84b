"""Follows a described listing's pages. An end that is in doubt is an error, never an end."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from msgspec.structs import replace

from ..common import Page, Span, as_count, errors, paginate, times
from ..common.transport.http import Reply
from .asking import Asker, bounds_of, tick_of
from .fields import path_of, value_at, with_value
from .grammar import Listing, Paginator, Totals
from .records import select

_SAYS_MORE = re.compile(r"has_?(more|next)\w*|next(_?(page|cursor|token|url|link))*", re.IGNORECASE)
_COUNTS_PAGES = re.compile(r"(total|num|last)_?pages?|pages?_?(count|total)", re.IGNORECASE)
_COUNTS_RECORDS = re.compile(r"total_?(count|records|items|results|elements)", re.IGNORECASE)
_OF_PAGING = {"page", "offset", "limit", "per_page", "page_size", "pageSize", "perPage"}
_USUAL_CAP = 1000


@dataclass(frozen=True)
class Sheet(Page):
    is_capped: bool = False
    """The vendor may have more than it lists, or than its total says."""


@dataclass(frozen=True)
class Pager:
    asker: Asker
    listing: Listing
    is_daily: bool

    @property
    def paginator(self) -> Paginator:
        assert self.listing.paginator
        return self.listing.paginator

    @property
    def is_by_position(self) -> bool:
        """Then records can slip between pages."""
        return self.paginator.type in ("page_number", "offset")

    def pages(self, span: Span, attempt: int = 0) -> Iterator[Sheet]:
        """Each attempt has smaller pages, or their edges would hide the same records again."""
        if self.is_by_position:
            return paginate(self._by_position(span, attempt))
        return paginate(partial(self._by_token, span))

    def pages_by_time(
        self, span: Span, key_of: Callable[[Any], Any], time_of: Callable[[Any], datetime | None]
    ) -> Iterator[Sheet]:
        """Each page starts at the last one's last time again, since others may share it."""
        paginator, tick, seen = self.paginator, tick_of(self.listing.window), set[Any]()
        limit, is_falling = paginator.limit, self.listing.order == "newest_first"
        while True:
            records = self._records(self._ask(span, limit=limit, is_first=not seen))
            moments = list(filter(None, map(time_of, records)))
            if moments != sorted(moments, reverse=is_falling):
                raise errors.BadReply(
                    f"The records do not come {self.listing.order}, so paging by time could skip "
                    "some."
                )
            if new := [record for record in records if key_of(record) not in seen]:
                yield Sheet(new)
            if not moments or (not new and len(records) < limit):
                return
            if not new and limit >= paginator.max_limit:
                raise errors.BadReply(
                    f"{limit} or more records share the time {times.iso(moments[-1])}, and no "
                    "page holds them all."
                )
            seen |= set(map(key_of, records))
            last = times.floor(moments[-1], tick)
            is_one_tick = times.floor(moments[0], tick) == last and len(records) >= limit
            limit = max(paginator.max_limit, limit) if is_one_tick or not new else paginator.limit
            span &= Span(span.start, last + tick) if is_falling else Span(last, span.end)
            if not span:
                return

    def _by_token(self, span: Span, token: Any) -> Sheet:
        paginator = self.paginator
        try:
            if paginator.type == "cursor":
                reply = self._ask(span, is_first=not token, cursor=token)
            else:
                reply = self._ask(span, is_first=not token, link=token)
        except errors.Refused as error:
            if token and error.status == 400:  # the same query was accepted without it
                raise errors.PagingError(str(error)) from None
            raise
        following = reply.next_link if paginator.type == "header_link" else None
        if place := path_of(paginator.cursor_path or paginator.next_url_path):
            following = value_at(reply.body, place)
            if following and paginator.type == "json_link":
                following = reply.resolve(str(following))
        has_more, records = self._has_more(reply), self._records(reply)
        if has_more and not following:
            raise errors.PagingError(
                "The reply has more pages, and does not say how to ask for them. Check the "
                "paginator."
            )
        if has_more is None and not following:
            is_whole = paginator.type == "single_page" and not isinstance(self.listing, Totals)
            _require_no_more(reply.body, len(records) if is_whole else None)
        return self._sheet(reply, records, None if has_more is False else following)

    def _by_position(self, span: Span, attempt: int) -> Callable[[Any], Sheet]:
        """A short page proves no end, since a server may grant less than the limit. Nor does a
        total, which may be capped. Both together do.
        """
        paginator, fetched, last = self.paginator, 0, Sheet([])
        size = limit = max(paginator.limit - attempt, min(paginator.limit, 2))

        def fetch(done: int | None) -> Sheet:
            nonlocal fetched, last, size
            is_past_total = last.total is not None and fetched >= last.total and not last.is_capped
            try:
                number = (paginator.base_page or 0) + (done or 0)
                reply = self._ask(span, is_first=not done, page=number, offset=fetched, limit=limit)
            except errors.ProviderError as error:
                if is_past_total and error.status in (400, 404, 416, 422):
                    return Sheet([])
                raise
            records = self._records(reply)
            if is_past_total and records == last.records:  # it sends the last page for any later
                return Sheet([])
            fetched, size = fetched + len(records), max(size, len(records))
            total, has_more = self._sheet(reply, records, None).total, self._has_more(reply)
            if has_more is None:
                has_more = bool(records) and (
                    total is None or fetched < total or len(records) >= size
                )
            last = self._sheet(reply, records, (done or 0) + 1 if has_more else None)
            return last

        return fetch

    def _ask(self, span: Span, *, is_first: bool, link: str | None = None, **places: Any) -> Reply:
        paginator, listing = self.paginator, self.listing
        params, body = dict(listing.params), dict(listing.json)
        if is_first:
            (body if listing.method == "POST" else params).update(paginator.first_page)
        for name, value in {"limit": paginator.limit, **places}.items():
            if value is None:
                continue
            if param := getattr(paginator, f"{name}_param"):
                params[param] = value
            elif place := path_of(getattr(paginator, f"{name}_body_path")):
                body = with_value(body, place, value)
        bounds = bounds_of(span, listing.window, is_daily=self.is_daily)
        return self.asker.ask(replace(listing, params=params, json=body), bounds, link)

    def _records(self, reply: Reply) -> Sequence[Any]:
        return select(
            reply.body, self.listing.data_selector, may_be_one=isinstance(self.listing, Totals)
        )

    def _has_more(self, reply: Reply) -> bool | None:
        if not (place := self.paginator.has_more_path):
            return None
        if not isinstance(has_more := value_at(reply.body, path_of(place)), bool):
            raise errors.PagingError(
                f"The reply has neither true nor false at '{place}'. Check has_more_path."
            )
        return has_more

    def _sheet(self, reply: Reply, records: Sequence[Any], following: Any) -> Sheet:
        total_at, capped_at = map(path_of, (self.paginator.total_path, self.paginator.capped_path))
        total = as_count(value_at(reply.body, total_at)) if total_at else None
        is_flagged = bool(capped_at and value_at(reply.body, capped_at))
        if is_flagged and not self.is_by_position and not following and total is None:
            raise errors.WindowTooLarge("The reply is cut off.")
        is_round = bool(total and total % _USUAL_CAP == 0)
        return Sheet(records, following, total, is_capped=is_flagged or is_round)


def _require_no_more(reply: Any, all_records: int | None) -> None:
    """A paginator with a mistake would otherwise end after one page, unnoticed."""
    if not isinstance(reply, dict):
        return
    inner = (own for own in reply.values() if isinstance(own, dict))
    for fields in (reply, *inner):
        says = {name: value for name, value in fields.items() if _SAYS_MORE.fullmatch(name)}
        if all_records is not None:
            says |= {name: True for name in fields if _counts_more(fields, name, all_records)}
        if False not in says.values():
            for name in filter(says.get, says):
                raise errors.BadReply(
                    f"The reply's '{name}' says that more pages follow. Check the paginator."
                )


def _counts_more(fields: dict[str, Any], name: str, records: int) -> bool:
    """A bare `total` may be money, unless it stands beside a page's number or size."""
    if type(count := fields[name]) is not int:
        return False
    if _COUNTS_RECORDS.fullmatch(name) or (name in ("total", "count") and _OF_PAGING & {*fields}):
        return count > records
    return count > 1 and bool(_COUNTS_PAGES.fullmatch(name))
