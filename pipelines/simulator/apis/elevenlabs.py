import hashlib
import operator
import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import EPOCH, midnight
from ..common.wire import Rejection, Reply, Request, named_zone

USERS = {"user_7k2m": "Ada Moreno", "user_9x4q": "Tom Okafor"}
VOICES = {"voice_3fa1": "Nora", "voice_8bc2": "Felix"}
API_KEYS = {hashlib.sha256(name.encode()).hexdigest(): name for name in ("backend", "studio")}
# Type and unit.
MEASURES = {
    "total_usage": ("Int", "credits"),
    "total_minutes": ("Float", "min"),
    "total_cost": ("Float", None),
    "usage_count": ("Int", None),
    "total_charge_count": ("Float", None),
}
# Made-up credits a minute, and share of the traffic.
_PRODUCTS = {
    ("TTS", "eleven_multilingual_v2"): (900, 6),
    ("TTS", "eleven_flash_v2_5"): (450, 5),
    ("STT", "scribe_v2"): (60, 3),
    ("Conversational AI", "eleven_flash_v2_5"): (600, 3),
    ("Conversational AI - LLM", "gemini-2.5-flash"): (40, 2),
    ("Sound Effects", "eleven_text_to_sound_v2"): (1200, 1),
}
_CREDIT_PRICE = Decimal("0.000165")
_FREE = {"model", "request_source", "fiat_charge_type", "fiat_currency"}
_LIMITED = {"product_type", "user_id", "hashed_xi_api_key", "region", "reporting_workspace_id"}
_LIMITED |= {"billing_group_id", "surface", "actor"}
_CREDITS_ONLY = {"voice_id", "voice_multiplier", "resource_id", "subresource_id"}
_CREDITS_ONLY |= {"request_queue_type"}
_LABELS = {
    "hashed_xi_api_key": ("api_key_name", API_KEYS),
    "user_id": ("user_label", USERS),
    "voice_id": ("voice_name", VOICES),
}
_STAMPS = {
    "iso": "%Y-%m-%dT%H:%M:%SZ",
    "no_zone": "%Y-%m-%dT%H:%M:%S",
    "space": "%Y-%m-%d %H:%M:%S",
}
_CODES = {401: "invalid_api_key", 403: "forbidden", 429: "rate_limit_exceeded"}
_Millis = Annotated[int, msgspec.Meta(ge=1_577_836_800_000, lt=10**13)]  # from 2020 on


class _Filter(msgspec.Struct):
    column: str
    operation: Literal["eq", "neq", "in", "not_in", "lt", "le", "gt", "ge"]
    values: Annotated[list[Any], msgspec.Meta(min_length=1)]

    def keeps(self, record: Record) -> bool:
        value = record.get(self.column)
        if self.operation in ("eq", "in", "neq", "not_in"):
            return (value in self.values) == (self.operation in ("eq", "in"))
        compare: Callable[[str, str], bool] = getattr(operator, self.operation)
        return value is not None and compare(str(value), str(self.values[0]))


class _Query(msgspec.Struct):
    start_time: _Millis
    end_time: _Millis
    interval_seconds: Annotated[int, msgspec.Meta(ge=1, le=10**9)] | None = None
    group_by: list[str] | None = None
    filters: list[_Filter] | None = None
    time_zone: str = "UTC"


class API(SimulatedApi):
    """A record is one generation.

    Dimensions: `product_type`, `model`, `fiat_currency`, `fiat_charge_type`, `request_source`,
    `region`, `user_id`, `hashed_xi_api_key` and `voice_id`; any other is null. Usage:
    `total_usage` (credits), `total_minutes`, `usage_count` and `total_charge_count`. Cost:
    `total_cost`, in `fiat_currency`, or None if unknown.
    """

    name = "elevenlabs"
    usual_per_day = 40

    cost_billing_since: date | None = None
    """The credits endpoint refuses a range that reaches this day."""
    wrong_endpoint_status = 400
    credit_days_by_cost: Literal["empty", "refused", "repeated"] = "empty"
    """What the cost endpoint makes of days that were billed in credits."""
    cost_reply_has_all_measures = False
    end_is_inclusive = False
    """The whole bucket that holds `end_time` comes too."""
    idle_buckets: Literal["zero", "blank", "absent"] = "zero"
    """A zero row for each group in the range, one whose dimensions are null, or none."""
    timestamps: Literal["iso", "no_zone", "space"] = "iso"
    sends_numeric_strings = False
    reverses_columns = False
    currencies: tuple[str, ...] = ("usd",)
    """New records take one of these. The first is the workspace's own."""
    mixed_currency_unit: Literal["null", "first"] = "null"
    largest_window: timedelta | None = None
    row_cap: int | None = None
    row_cap_status: int | None = None
    """None drops the further rows without a word."""
    has_user_read = True

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("POST", "/v1/workspace/analytics/query/usage-by-product-over-time"): self._by_credits,
            ("POST", "/v1/workspace/analytics/usage"): self._by_cost,
            ("GET", "/v1/user/subscription"): self._subscription,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        [(product, model)] = rng.choices(list(_PRODUCTS), [n for _, n in _PRODUCTS.values()])
        minutes = Decimal(int(rng.lognormvariate(5.7, 0.6))) / 100
        credits = int(minutes * _PRODUCTS[product, model][0])
        voice = rng.choice(list(VOICES))
        return {
            "product_type": product,
            "model": model,
            "fiat_currency": rng.choices(self.currencies)[0],
            "fiat_charge_type": "subscription",
            "request_source": rng.choices(("api", "website"), (9, 1))[0],
            "region": "us",
            "user_id": rng.choices(list(USERS), (3, 1))[0],
            "hashed_xi_api_key": rng.choices(list(API_KEYS), (4, 1))[0],
            "voice_id": voice if product == "TTS" else None,
            "total_usage": credits,
            "total_minutes": minutes,
            "total_cost": credits * _CREDIT_PRICE,
            "usage_count": 1,
            "total_charge_count": Decimal(credits) / 1000 if product == "TTS" else minutes,
        }

    def presented_key(self, request: Request) -> str | None:
        return request.headers.get("xi-api-key")

    def serve(self, request: Request, handler: Handler) -> Reply:
        if self.presented_key(request) in self.forbidden_keys:
            is_user = request.path.startswith("/v1/user")
            return self._lacks("user_read" if is_user else "workspace_analytics_full_read").reply
        return super().serve(request, handler)

    def error(self, status: int, message: str, code: str | None = None) -> Rejection:
        code = code or _CODES.get(status, "invalid_request" if status < 500 else "internal_error")
        detail: Any = {"status": code, "message": message}
        if status == 422:
            detail = [{"loc": ["body"], "msg": message, "type": "value_error"}]
        return Rejection({"detail": detail}, status)

    def _lacks(self, permission: str) -> Rejection:
        message = f"The API key is missing the permission {permission}."
        return self.error(401, message, "missing_permissions")

    def _by_credits(self, request: Request, usage: Usage) -> Any:
        query = self._query(request, _FREE | _LIMITED | _CREDITS_ONLY)
        if not (zone := named_zone(query.time_zone)):
            raise self.error(422, "time_zone must be an IANA name.")
        # The default is not documented. An hour shows up a caller who counts on days.
        width = timedelta(seconds=query.interval_seconds or 3600)
        start, end = self._window(query, width, zone)
        if end > self._moved:
            message = "This workspace is billed by cost. Use /v1/workspace/analytics/usage."
            raise self.error(self.wrong_endpoint_status, message)
        return self._table(query, usage, start, end, width, zone, list(MEASURES))

    def _by_cost(self, request: Request, usage: Usage) -> Any:
        query = self._query(request, _FREE | _LIMITED)
        if not query.interval_seconds or query.interval_seconds % 86400:
            raise self.error(422, "interval_seconds must be a whole number of days.")
        filters, grouped = query.filters or [], _LIMITED.intersection(query.group_by or [])
        if any(f.operation in ("lt", "le", "gt", "ge") for f in filters):
            raise self.error(422, "operation must be eq, neq, in or not_in.")
        if len(grouped | _LIMITED.intersection(f.column for f in filters)) > 2:
            raise self.error(422, "At most two of these columns can be grouped or filtered by.")
        if len(grouped) == 2 and not any(
            f.column in grouped and f.operation in ("eq", "in") for f in filters
        ):
            raise self.error(422, "Grouping by these two needs an eq or in filter on one.")
        width = timedelta(seconds=query.interval_seconds)
        start, end = self._window(query, width, UTC)
        if start < self._moved and self.credit_days_by_cost == "refused":
            raise self.error(self.wrong_endpoint_status, "This range is billed in credits.")
        if self.credit_days_by_cost == "empty":
            start = min(max(start, self._moved), end)
        few = ["total_cost", "total_charge_count"]
        measures = list(MEASURES) if self.cost_reply_has_all_measures else few
        return self._table(query, usage, start, end, width, UTC, measures)

    @property
    def _moved(self) -> datetime:
        return midnight(self.cost_billing_since or date.max)

    def _query(self, request: Request, dimensions: set[str]) -> _Query:
        try:
            query = msgspec.json.decode(request.body, type=_Query)
        except msgspec.DecodeError as error:
            raise self.error(422, str(error)) from None
        named = {*(query.group_by or []), *(f.column for f in query.filters or [])}
        if unknown := named - dimensions:
            raise self.error(422, f"Cannot group or filter by {min(unknown)}.")
        return query

    def _window(self, query: _Query, width: timedelta, zone: tzinfo) -> tuple[datetime, datetime]:
        start, end = (EPOCH + timedelta(milliseconds=t) for t in (query.start_time, query.end_time))
        if end <= start:
            raise self.error(422, "end_time must be after start_time.")
        if end - start > min(self.largest_window or timedelta.max, width * 10_000):
            raise self.error(422, "The time range is too long.")
        return start, _floor(end, width, zone) + width if self.end_is_inclusive else end

    def _table(
        self,
        query: _Query,
        usage: Usage,
        start: datetime,
        end: datetime,
        width: timedelta,
        zone: tzinfo,
        measures: list[str],
    ) -> Record:
        groups, filters = list(dict.fromkeys(query.group_by or [])), query.filters or []
        buckets: dict[datetime, dict[tuple[Any, ...], list[Record]]] = {}
        currencies, edge = set(), _floor(start, width, zone)
        while edge < end:
            buckets[edge] = defaultdict(list)
            for _, record in usage.between(max(edge, start), min(edge + width, end)):
                if all(f.keeps(record) for f in filters):
                    buckets[edge][tuple(record.get(group) for group in groups)].append(record)
                    currencies.add(record["fiat_currency"])
            edge += width

        seen = dict.fromkeys(values for grouped in buckets.values() for values in grouped)
        labels = {_LABELS[group][0]: group for group in groups if group in _LABELS}
        rows, now = [], self.now()
        for edge, grouped in buckets.items():
            if self.idle_buckets == "zero" and edge <= now:
                grouped = {values: grouped.get(values, []) for values in seen}
            elif self.idle_buckets == "blank" and edge <= now and seen and not grouped:
                grouped = {(None,) * len(groups): []}
            stamp = edge.astimezone(UTC).strftime(_STAMPS[self.timestamps])
            for values, records in grouped.items():
                names = [_LABELS[g][1].get(values[groups.index(g)]) for g in labels.values()]
                rows.append([*values, stamp, *(self._sum(records, m) for m in measures), *names])
        if self.row_cap_status and self.row_cap is not None and len(rows) > self.row_cap:
            raise self.error(self.row_cap_status, "The query gives too many rows.")

        unit = currencies.pop() if len(currencies) == 1 else self.currencies[0]
        is_unknown = len(currencies) > 1 and self.mixed_currency_unit == "null"
        kinds: dict[str, tuple[str, str | None]] = MEASURES | {
            "timestamp": ("DateTime", None),
            "total_cost": ("Float", None if is_unknown else unit),
        }
        step = -1 if self.reverses_columns else 1
        columns = [*groups, "timestamp", *measures, *labels][::step]
        described = [kinds.get(column, ("String", None)) for column in columns]
        return {
            "columns": columns,
            "column_types": [kind for kind, _ in described],
            "rows": [row[::step] for row in rows[: self.row_cap]],
            "column_units": [unit for _, unit in described],
        }

    def _sum(self, records: list[Record], measure: str) -> Any:
        known = [record[measure] for record in records if record[measure] is not None]
        if records and not known:
            return None
        total = sum(known, Decimal("0.0") if MEASURES[measure][0] == "Float" else 0)
        return f"{Decimal(total):f}" if self.sends_numeric_strings else total

    def _subscription(self, request: Request, usage: Usage) -> Any:
        if not self.has_user_read:
            raise self._lacks("user_read")
        now = self.now()
        month = datetime(now.year, now.month, 1, tzinfo=UTC)
        reset = (month + timedelta(days=31)).replace(day=1)
        return {
            "tier": "enterprise" if now >= self._moved else "business",
            "status": "active",
            "currency": self.currencies[0],
            "character_count": sum(r["total_usage"] or 0 for _, r in usage.between(month, reset)),
            "character_limit": 11_000_000,
            "next_character_count_reset_unix": int(reset.timestamp()),
            "billing_period": "monthly_period",
            "current_overage": {"amount": "0", "currency": self.currencies[0]},
            "has_open_invoices": False,
            "open_invoices": [],
            "next_invoice": {
                "amount_due_cents": 132_000,
                "subtotal_cents": 132_000,
                "tax_cents": None,
                "discounts": [],
                "next_payment_attempt_unix": int(reset.timestamp()),
            },
        }


def _floor(moment: datetime, width: timedelta, zone: tzinfo) -> datetime:
    local = moment.astimezone(zone)
    return local - (local - datetime(2019, 12, 30, tzinfo=zone)) % width  # weeks start on Monday
