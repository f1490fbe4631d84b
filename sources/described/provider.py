"""A description as a provider like any other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from ..common import (
    Api, Credential, Event, Feed, Provider, ReadContext, ReplyRules, Span, Spans, errors, reconcile,
    times,
)  # fmt: skip
from .asking import auth_headers
from .checks import NAME, check
from .endpoints import EndpointReader, ReadPages
from .grammar import Description
from .history import ready_until
from .layout import Layout
from .listing import window_of
from .parsing import Mistake, parse
from .reading import Reading
from .totals import Comparer, read_balance

_A_YEAR = 365 * times.DAY


@dataclass(frozen=True, kw_only=True)
class DescribedProvider(Provider):
    text: str = field(repr=False)
    where: str
    """For messages."""
    layouts: Sequence[Layout] = field(repr=False)
    readers: Mapping[str, ReadPages] = field(repr=False)


@dataclass(frozen=True)
class _Vendor:
    description: Description
    layouts: Sequence[Layout]
    readers: Mapping[str, ReadPages]

    def read(self, context: ReadContext, due: Spans) -> Iterator[Event]:
        return Reading(
            context, self.description, self._endpoints(context.api, in_columns=True)
        ).events(due)

    def probe(self, api: Api) -> None:
        end = min(ready_until(self.description, times.now()), times.yesterday().end)
        for endpoint in self._endpoints(api):
            next(endpoint.pages(Span(end - times.DAY, end)), None)

    def compare_totals(
        self, api: Api, stored: reconcile.StoredUsage, span: Span
    ) -> Iterator[reconcile.Comparison]:
        for endpoint in self._endpoints(api):
            yield from Comparer(endpoint, stored).compare(span)

    def _endpoints(self, api: Api, *, in_columns: bool = False) -> list[EndpointReader]:
        return [
            EndpointReader(
                api, self.description, layout, self.readers.get(layout.name), in_columns=in_columns
            )
            for layout in self.layouts
        ]


def describe(
    name: str, text: str, origin: str, readers: Mapping[str, ReadPages] = {}, where: str = ""
) -> DescribedProvider:
    """A mistake is a `SettingsError` that begins with `where`."""
    try:
        if not NAME.fullmatch(name):
            raise Mistake(
                "",
                "a provider's name has lower-case letters, digits and single underscores. Rename "
                "it.",
            )
        description = parse(text)
        layouts = [
            Layout(name, own, endpoint, description.currency)
            for own, endpoint in description.endpoints.items()
        ]
        check(description, layouts, readers)
    except Mistake as mistake:
        raise errors.SettingsError(f"{where or name}: {mistake}") from None
    vendor, has_key = _Vendor(description, layouts, readers), description.auth.type != "none"
    history = description.history_days and description.history_days * times.DAY
    is_one_list = all(
        layout.endpoint.path and window_of(layout.endpoint) == "none" for layout in layouts
    )
    first, *others = (layout.table for layout in layouts)
    lines = (line for layout in layouts for line in layout.endpoint.lines)
    advice = description.auth.advice
    is_daily = any(layout.is_daily for layout in layouts)
    feed = Feed(
        first,
        vendor.read,
        step=times.DAY if is_daily else times.SECOND,
        extra_tables=tuple(others),
        # A vendor that says where its history ends may keep more for some of its customers.
        first_sync=None
        if is_one_list and not is_daily
        else history
        if history and not description.too_old
        else _A_YEAR,
    )
    return DescribedProvider(
        name=name,
        origin=origin,
        spelling=description.title or None,
        base_url=description.base_url or None,
        api_paths=tuple(layout.endpoint.path for layout in layouts if layout.endpoint.path),
        key_variable=(description.key_variable or f"{name.upper()}_API_KEY") if has_key else None,
        enabling_setting="api_key" if has_key else "base_url",
        credentials={
            own: Credential(f"{name}_{own}".upper(), is_secret=False)
            for own in description.settings
        },
        auth=partial(auth_headers, description),
        replies=ReplyRules(advice=(lambda status, body: advice) if advice else None),
        feeds=(feed,),
        probe=vendor.probe,
        compare_totals=vendor.compare_totals,
        balance=partial(read_balance, description) if description.balance else None,
        meters={line.meter: line.unit for line in lines if "{" not in line.meter + line.unit},
        currency=description.currency or None,
        lookback=description.lookback_days * times.DAY,
        retention=history or 90 * times.DAY,
        requests_per_second=description.requests_per_second,
        max_concurrency=description.max_concurrency,
        is_opt_in=True,
        text=text,
        where=where or name,
        layouts=layouts,
        readers=readers,
    )
