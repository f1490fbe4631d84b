import base64
import hashlib
import random
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Any, Literal
from urllib.parse import urlencode

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import DAY, midnight
from ..common.wire import Rejection, Reply, Request, from_token, plain_date, to_token, whole_number


def _hex(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


ACCOUNTS = {f"AC{_hex(name)}": name for name in ("Head office", "Support line", "Reminders")}
PARENT, *SUBACCOUNTS = ACCOUNTS
TOTAL = "totalprice"

# By units of count and usage: each category, with the one that holds it if that is not the total.
_TREES: dict[tuple[str, str], dict[str, str | None]] = {
    ("calls", "minutes"): {
        **dict.fromkeys(("calls", "calls-sip", "calls-client", "calls-media-stream-minutes")),
        **dict.fromkeys(("calls-inbound", "calls-outbound"), "calls"),
        **dict.fromkeys(("calls-inbound-local", "calls-inbound-tollfree"), "calls-inbound"),
        **dict.fromkeys(("trunking-origination", "trunking-termination")),
        "authy-calls-outbound": "calls-outbound",
    },
    ("recordings", "minutes"): {
        **dict.fromkeys(("recordings", "recordingstorage", "transcriptions")),
        **dict.fromkeys(("calls-recordings", "trunking-recordings"), "recordings"),
    },
    ("messages", "segments"): {
        **dict.fromkeys(("sms", "sms-messages-carrierfees")),
        **dict.fromkeys(("sms-inbound", "sms-outbound"), "sms"),
        **dict.fromkeys(("sms-outbound-longcode", "authy-sms-outbound"), "sms-outbound"),
    },
    ("messages", "messages"): {
        **dict.fromkeys(("mms", "mms-messages-carrierfees", "failed-message-processing-fee")),
        **dict.fromkeys(("mms-inbound", "mms-outbound"), "mms"),
        "channels": None,
        **{f"channels-messaging-{way}": "channels" for way in ("inbound", "outbound")},
        **{
            f"channels-whatsapp-template-{kind}": "channels"
            for kind in ("authentication", "marketing", "utility")
        },
    },
    ("numbers", "numbers"): {
        **dict.fromkeys(("phonenumbers", "shortcodes")),
        "phonenumbers-local": "phonenumbers",
    },
    ("lookups", "lookups"): {"lookups": None, "carrier-lookups": "lookups"},
    ("verifications", "verifications"): {"authy-phone-verifications": None},
    ("registrations", "registrations"): {"a2p-registration-fees": None},
    ("requests", "characters"): {"amazon-polly": None},
    ("", ""): {"pv": None},
}
_HOLDERS = {name: holder for tree in _TREES.values() for name, holder in tree.items()}
_UNITS = {name: units for units, tree in _TREES.items() for name in tree}
# Made-up price of a unit, usual units in a record, and share of the traffic.
_LEAVES = {
    "calls-inbound-local": ("0.0085", 30, 6),
    "calls-inbound-tollfree": ("0.022", 15, 2),
    "calls-outbound": ("0.014", 25, 6),
    "calls-sip": ("0.004", 40, 2),
    "calls-recordings": ("0.0025", 40, 2),
    "sms-inbound": ("0.0083", 15, 3),
    "sms-outbound-longcode": ("0.0083", 45, 6),
    "authy-sms-outbound": ("0.0083", 10, 1),
    "sms-messages-carrierfees": ("0.00305", 45, 3),
    "channels-messaging-outbound": ("0.005", 40, 2),
    "phonenumbers-local": ("1.15", 1, 1),
    "carrier-lookups": ("0.008", 20, 1),
    "authy-phone-verifications": ("0.05", 6, 1),
    "amazon-polly": ("0.00002", 5000, 1),
    None: ("0.00125", 60, 1),
}
_ROOT = "/2010-04-01/Accounts"
_PERIODS = ("AllTime", "Today", "Yesterday", "ThisMonth", "LastMonth", "Daily", "Monthly", "Yearly")
_LINKS = {re.sub("(?<=.)([A-Z])", r"_\1", period).lower(): period for period in _PERIODS}
_CODES = {400: 20001, 401: 20003}


@cache
def categories_of(leaf: str | None) -> tuple[str, ...]:
    """Every category that a record counts in, from its own up to the total."""
    return (leaf, *categories_of(_HOLDERS.get(leaf))) if leaf and leaf != TOTAL else (TOTAL,)


class API(SimulatedApi):
    """A record is a burst of calls, messages or the like.

    It has `account_sid` (one of the `ACCOUNTS`), `category` (the narrowest, or None for cost that
    only the total shows), `count`, `usage`, and its cost, `price`. It counts in every one of
    `categories_of(category)`.
    """

    name = "twilio"
    usual_per_day = 40

    key_sid = f"SK{_hex('key')}"
    key_kind: Literal["main", "standard"] = "standard"
    """Of the API key. A Restricted key that may read usage acts as a Standard one."""
    order: Literal["oldest", "shuffled"] = "oldest"
    largest_page = 1000
    """A valid `PageSize` above this gets pages of this size."""
    idle_rows: Literal["zero", "null", "absent"] = "zero"
    price_is_number = False
    currency = "usd"
    total_count: Literal[""] | None = None
    sends_as_of = True
    largest_window: timedelta | None = None
    """A longer request for all categories fails with 500."""
    refuses_future_days = False
    vanished: frozenset[str] = frozenset()
    """Subaccounts closed long ago: not listed, not readable, and still in the parent's total."""
    misses_subaccounts: frozenset[str] = frozenset()
    """Categories whose row is the parent's own even with `IncludeSubaccounts=true`."""
    overlaps: Mapping[str, str] = {}
    """A category, and a further one that turns out to hold it."""
    spellings: Mapping[str, str] = {}
    """A category, and its name on the wire, for those in mixed case."""
    balance = Decimal("412.87345")

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.names = dict(ACCOUNTS)
        """By SID. Every one but `PARENT` is a subaccount."""

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", f"{_ROOT}.json"): self._accounts,
            ("GET", f"{_ROOT}/*/Usage/Records/Daily.json"): self._records,
            ("GET", f"{_ROOT}/*/Usage/Records.json"): self._records,
            ("GET", f"{_ROOT}/*/Balance.json"): self._balance,
            ("GET", f"{_ROOT}*"): self._other,
        }

    @property
    def credentials(self) -> dict[str, str]:
        return {"account_sid": PARENT, "api_key": self.key}

    def auth_token(self, sid: str, key: str | None = None) -> str:
        return (key or self.key) if sid == PARENT else _hex(f"{key or self.key} {sid}")

    def key_secret(self, key: str | None = None) -> str:
        """The password that goes with `key_sid`."""
        return _hex(f"{key or self.key} {self.key_sid}")

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        [category] = rng.choices(list(_LEAVES), [share for *_, share in _LEAVES.values()])
        price, usual, _ = _LEAVES[category]
        used = max(1, round(usual * rng.lognormvariate(0, 0.5)))
        count_unit, usage_unit = _UNITS.get(category or "", ("", ""))
        return {
            "account_sid": rng.choices(list(ACCOUNTS), (3, 4, 2))[0],
            "category": category,
            "count": used if count_unit == usage_unit else -(-used // rng.randint(1, 4)),
            "usage": used,
            "price": used * Decimal(price),
        }

    def presented_key(self, request: Request) -> str | None:
        user, password = _basic(request)
        for key in self.accounts:
            if user == self.key_sid and password == self.key_secret(key):
                return key
            if user in self._listed and password == self.auth_token(user, key):
                return key
        return None

    def serve(self, request: Request, handler: Handler) -> Reply:
        if self.presented_key(request) in self.forbidden_keys:
            return self.error(401, "This key may not read usage.").reply
        reply = super().serve(request, handler)
        if isinstance(reply.body, bytes):
            reply.headers["content-type"] = "application/xml"
        return reply

    def error(self, status: int, message: str) -> Rejection:
        code = _CODES.get(status, 20000 + status)
        link = f"https://www.twilio.com/docs/errors/{code}"
        body = {"code": code, "message": message, "more_info": link, "status": status}
        return Rejection(body, status)

    @property
    def _listed(self) -> list[str]:
        return [sid for sid in self.names if sid not in self.vanished]

    def _sid(self, request: Request) -> str:
        """The account in the path, if the caller may read it."""
        sid, (user, _) = request.path.split("/")[3].removesuffix(".json"), _basic(request)
        if sid in self.vanished or not re.fullmatch("AC[0-9a-f]{32}", sid):
            raise self._not_found(request)
        own = PARENT if user == self.key_sid else user
        if sid != own and not (user == PARENT and sid in self.names):
            raise self.error(401, "These credentials do not open this account.")
        return sid

    def _not_found(self, request: Request) -> Rejection:
        return self.error(404, f"The requested resource {request.path} was not found")

    def _visible_accounts(self, request: Request, usage: Usage) -> list[Record]:
        user, _ = _basic(request)
        if user == self.key_sid and self.key_kind != "main":
            raise self.error(401, "This key may not read accounts.")
        return [
            {
                "sid": sid,
                "owner_account_sid": PARENT,
                "friendly_name": self.names[sid],
                "status": "active",
                "type": "Full",
                "auth_token": self.auth_token(sid, usage.key),
                "date_created": "Tue, 14 Jan 2020 09:30:00 +0000",
                "date_updated": "Mon, 03 Mar 2025 16:05:00 +0000",
                "uri": f"{_ROOT}/{sid}.json",
                "subresource_uris": {"usage": f"{_ROOT}/{sid}/Usage.json"},
            }
            for sid in self._listed
            if user in (PARENT, self.key_sid, sid)
        ]

    def _accounts(self, request: Request, usage: Usage) -> Any:
        accounts, status = self._visible_accounts(request, usage), request.param("Status")
        if status not in (None, "active", "suspended", "closed"):
            raise self.error(400, "Status must be active, suspended or closed.")
        page, paging = self._page(request, [a for a in accounts if status in (None, a["status"])])
        return {"accounts": page, **paging}

    def _other(self, request: Request, usage: Usage) -> Any:
        if not request.path.endswith(".json"):
            return b"<?xml version='1.0' encoding='UTF-8'?>\n<TwilioResponse/>"
        if not re.fullmatch(f"{_ROOT}/[^/]+", request.path):
            raise self._not_found(request)
        sid = self._sid(request)
        return next(a for a in self._visible_accounts(request, usage) if a["sid"] == sid)

    def _balance(self, request: Request, usage: Usage) -> Any:
        sid, currency = self._sid(request), self.currency.upper()
        return {"account_sid": sid, "balance": f"{self.balance:f}", "currency": currency}

    def _records(self, request: Request, usage: Usage) -> Any:
        sid, now, asked = self._sid(request), self.now(), request.param("Category")
        oldest = min(usage.entries[0][0], now) if usage.entries else now
        last = self._date(request, "EndDate") or now.date()
        first = self._date(request, "StartDate") or min(oldest.date(), last)
        if self.refuses_future_days and max(first, last) > now.date():
            raise self._not_found(request)
        include = (request.param("IncludeSubaccounts") or "true").lower()
        if last < first or include not in ("true", "false"):
            raise self.error(400, "The dates are out of order, or IncludeSubaccounts is invalid.")
        if self.largest_window and not asked and last - first + DAY > self.largest_window:
            raise self.error(500, "The server could not complete the request.")
        periods = [(first, last)]
        if request.path.endswith("Daily.json"):
            days = (first + n * DAY for n in range((min(last, now.date()) - first).days + 1))
            periods = [(day, day) for day in days]

        with_subaccounts = include == "true" and sid == PARENT
        counted = {
            period: self._by_category(usage, *period, sid, with_subaccounts) for period in periods
        }
        known = {TOTAL, *_HOLDERS}.union(*counted.values())  # a record can bring a new category
        categories = sorted(c for c in known if asked in (None, self.spellings.get(c, c)))
        keys = [
            (period, category)
            for period in periods
            for category in categories
            if self.idle_rows != "absent" or category in counted[period]
        ]
        if self.order == "shuffled":
            keys.sort(key=lambda key: _hex(str(key)))  # the same on every page
        page, paging = self._page(request, keys)
        rows = [self._row(request, sid, p, c, counted[p].get(c, []), now) for p, c in page]
        return {"usage_records": rows, **paging}

    def _by_category(
        self, usage: Usage, first: date, last: date, sid: str, with_subaccounts: bool
    ) -> dict[str, list[Record]]:
        start, end = midnight(first), midnight(min(last, date.max - DAY)) + DAY
        counted = defaultdict(list)
        for _, record in usage.between(start, end):
            if (is_own := record["account_sid"] == sid) or with_subaccounts:
                categories = categories_of(record["category"])
                further = {self.overlaps[c] for c in categories if c in self.overlaps}
                for category in further.union(categories):
                    if is_own or category not in self.misses_subaccounts:
                        counted[category].append(record)
        return counted

    def _row(
        self,
        request: Request,
        sid: str,
        period: tuple[date, date],
        category: str,
        records: list[Record],
        now: datetime,
    ) -> Record:
        first, last = period
        totals = (Decimal(sum(r[name] for r in records)) for name in ("count", "usage", "price"))
        count, used, price = (f"{total:f}" for total in totals)
        count_unit, usage_unit = _UNITS.get(category, ("events", "events"))
        amounts: Record = {"count": count, "usage": used}
        if category == TOTAL:
            amounts = {"count": self.total_count, "usage": price}
            count_unit, usage_unit = "", self.currency
        amounts["price"] = Decimal(price) if self.price_is_number else price
        name, base = self.spellings.get(category, category), f"{_ROOT}/{sid}/Usage/Records"
        return {
            "account_sid": sid,
            "category": name,
            "description": "Total Price" if category == TOTAL else name.replace("-", " ").title(),
            "start_date": str(first),
            "end_date": str(last),
            **(dict.fromkeys(amounts) if not records and self.idle_rows == "null" else amounts),
            "count_unit": count_unit,
            "usage_unit": usage_unit,
            "price_unit": self.currency,
            **({"as_of": now.isoformat("T", "seconds")} if self.sends_as_of else {}),
            "api_version": "2010-04-01",
            "uri": f"{request.path}?Category={name}&StartDate={first}&EndDate={last}",
            "subresource_uris": {k: f"{base}/{v}.json?Category={name}" for k, v in _LINKS.items()},
        }

    def _page(self, request: Request, items: Sequence[Any]) -> tuple[Sequence[Any], Record]:
        if not (size := whole_number(request.param("PageSize", "50"), 1, 1000)):
            raise self.error(400, "PageSize must be 1 to 1000.")
        size, number = min(size, self.largest_page), 0
        query = {k: v[-1] for k, v in sorted(request.query.items()) if not k.startswith("Page")}
        query["PageSize"] = str(size)
        if token := request.param("PageToken"):  # `Page` alone does not advance
            if not (sealed := from_token(token)) or sealed[:2] != [request.path, query]:
                raise self.error(400, "The PageToken is invalid.")
            number = sealed[2]

        def link(page: int) -> str:
            sealed = {"PageToken": to_token(request.path, query, page)} if page else {}
            return f"{request.path}?{urlencode(query | {'Page': str(page)} | sealed)}"

        start = number * size
        shown = items[start : start + size]
        return shown, {
            "page": number,
            "page_size": size,
            "start": start,
            "end": start + max(len(shown) - 1, 0),
            "uri": link(number),
            "first_page_uri": link(0),
            "previous_page_uri": link(number - 1) if number else None,
            "next_page_uri": link(number + 1) if start + size < len(items) else None,
        }

    def _date(self, request: Request, name: str) -> date | None:
        if (text := request.param(name)) is None:
            return None
        if day := plain_date(text):
            return day
        raise self.error(400, f"{name} must be a date, as YYYY-MM-DD.")


def _basic(request: Request) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        user, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return "", ""
    return (user, password) if scheme == "Basic" else ("", "")
