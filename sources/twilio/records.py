"""GET /2010-04-01/Accounts/{sid}/Usage/Records.json and /Records/Daily.json"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import Any

from ..common import (
    FLAG, NUMBER, TEXT, TIME, Api, Event, Notice, ReadContext, Report, Span, Spans,
    daily_table, errors, exact_number, gathered, names_table, read_names, reconcile,
    required_field, restated_days, times, with_fields,
)  # fmt: skip
from .access import ROOT, auth_token, family, listed, own_sid
from .categories import PRODUCTS, TOTAL

_MEASURES = ("count", "usage", "price")
_PERIODS = (
    "all_time",
    "today",
    "yesterday",
    "this_month",
    "last_month",
    "daily",
    "monthly",
    "yearly",
)
_FIELDS = {
    **dict.fromkeys(("category", "description", "start_date", "end_date"), TEXT),
    **dict.fromkeys(_MEASURES, NUMBER),
    **{f"{measure}_unit": TEXT for measure in _MEASURES},
    "as_of": TIME,
    **dict.fromkeys(("api_version", "uri"), TEXT),
    **{f"subresource_uris__{period}": TEXT for period in _PERIODS},
}

RECORDS = daily_table(
    "twilio_usage_records",
    {"product": TEXT, "includes_subaccounts": FLAG, **_FIELDS},
    part="account_sid",
    costs=("price",),
    currency="price_unit",
    volatile=("as_of",),
    signature=("category", "usage", "price"),
)
TOTALS = daily_table(
    "twilio_totals",
    {"account_sid": TEXT, "equals_accounts": FLAG, **_FIELDS},
    costs=("price",),
    currency="price_unit",
    volatile=("as_of",),
    signature=("account_sid", "price"),
)
ACCOUNTS = names_table("twilio_accounts")


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    api, names = context.api, family(context.api)
    is_split = bool(names and auth_token(api.account))

    def fetch(window: Span) -> Iterator[Report | Notice]:
        sids = list(names or ()) if is_split else [own_sid(api.account)]
        found = gathered(partial(_account, api, window, not is_split), sids, api.concurrency)
        reports = [report for report in found.values() if report]
        # Last, so that today's total leaves no less than nothing over.
        totals = _checked(_totals(api, window), reports)
        yield from (*reports, totals)
        yield from _oddities(reports, totals, times.floor(context.provider_now, times.DAY))

    if names:
        yield from read_names(context, ACCOUNTS, lambda: names)
    yield from restated_days(context, due, fetch)


def probe(api: Api) -> None:
    _totals(api, times.yesterday())


def compare_totals(
    api: Api, stored: reconcile.StoredUsage, span: Span
) -> Iterator[reconcile.Comparison]:
    """Against each day's total price, subaccounts included."""

    def compare(window: Span) -> Iterator[reconcile.Comparison]:
        ours = stored.daily(TOTALS, window, "price")
        return reconcile.compare_report("price", _totals(api, window), "price", ours)

    return reconcile.by_window(span, compare)


def _account(api: Api, window: Span, with_subaccounts: bool, sid: str) -> Report | None:
    """None for a subaccount that can no longer be read. There are hundreds of categories, so only
    those that were used in the window are asked for by day.
    """
    try:
        summary = _records(api, sid, "Records", window, with_subaccounts)
    except errors.AccountUnusable as error:
        if sid != own_sid(api.account) and error.status in (401, 403, 404):
            return None
        raise
    used = {
        required_field(record, "category", str): record
        for record in summary
        if any(exact_number(record.get(measure)) for measure in _MEASURES)
    }
    categories = sorted({*used, TOTAL} if used else ())
    daily = partial(_records, api, sid, "Records/Daily", window, with_subaccounts)
    rows = []
    for category, records in gathered(daily, categories, api.concurrency).items():
        whole = _price([used.get(category, {})])
        if whole - _price(records) > (1 + abs(whole)) / 100:
            raise errors.PagingError(f"The days of {category} fall short of their total.")
        own = {"product": PRODUCTS.get(category.lower()), "includes_subaccounts": with_subaccounts}
        rows += [(day, with_fields(record, **own)) for day, record in _dated(records)]
    return Report.of(RECORDS, window, rows, account_sid=sid)


def _totals(api: Api, window: Span) -> Report:
    records = _records(api, own_sid(api.account), "Records/Daily", window, True, TOTAL)
    return Report.of(TOTALS, window, _dated(records))


def _records(
    api: Api, sid: str, path: str, window: Span, with_subaccounts: bool, category: str | None = None
) -> list[dict[str, Any]]:
    dates = {"StartDate": str(window.start.date()), "EndDate": str((window.end - times.DAY).date())}
    query = {**dates, "Category": category, "IncludeSubaccounts": with_subaccounts}
    try:
        found = listed(api, f"{ROOT}/{sid}/Usage/{path}.json", "usage_records", **query)
    except errors.Refused as error:
        if error.status == 500 and not category:  # all categories at once can be too much for it
            raise errors.WindowTooLarge(str(error)) from None
        raise
    if not all(isinstance(record, dict) for record in found):
        raise errors.BadReply("A usage record is not a JSON object.")
    records = [{name: None if v == "" else v for name, v in record.items()} for record in found]
    if not category:
        return records
    # Pages may shift, and a category has one record a day.
    own = (r for r in records if str(r.get("category")).lower() == category.lower())
    return list({str(record.get("start_date")): record for record in own}.values())


def _dated(records: Iterable[dict[str, Any]]) -> Iterator[tuple[datetime, dict[str, Any]]]:
    for record in records:
        if record.get("end_date") not in (None, record.get("start_date")):
            raise errors.BadReply("A daily record is for more than one day.")
        yield reconcile.reported_midnight(record.get("start_date")), record


def _price(records: Iterable[dict[str, Any]]) -> Decimal:
    return reconcile.total_of(records, "price")


def _own_total(rows: Iterable[dict[str, Any]]) -> Decimal:
    return _price(row for row in rows if row["category"].lower() == TOTAL)


def _checked(totals: Report, reports: Sequence[Report]) -> Report:
    """A total that the readable accounts explain must not cancel a vanished one's stored rows."""
    days = {}
    for day, rows in totals.days.items():
        is_equal = _price(rows) == sum(_own_total(report.days[day]) for report in reports)
        days[day] = [with_fields(row, equals_accounts=is_equal) for row in rows]
    return replace(totals, days=days)


def _oddities(reports: Sequence[Report], totals: Report, today: datetime) -> Iterator[Notice]:
    """Either way the day equals Twilio's total, because the meter `other` makes up the rest."""
    overlaps, gaps = [], []
    for day in (day for day in totals.days if day < today):
        accounts = [report.days[day] for report in reports]
        if any(_price(r for r in rows if r["product"]) > _own_total(rows) for rows in accounts):
            overlaps.append(day.date())
        if sum(map(_own_total, accounts)) != _price(totals.days[day]):
            gaps.append(day.date())
    for days, problem in (
        (overlaps, "the categories add up to more than the total, so `other` is negative"),
        (gaps, "the total differs from that of the accounts that can be read, which is on `other`"),
    ):
        if days:
            more = f" and {len(days) - 1} later days" if days[1:] else ""
            yield Notice(f"On {days[0]}{more}, {problem}.")
