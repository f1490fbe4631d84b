import base64
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from ..common import timeframes
from ..common.api import Handler, Record, SimulatedApi, Usage, grouped
from ..common.traffic import random_uuid, uuid_of
from ..common.wire import Rejection, Reply, Request, named_zone, stamp, whole_number, zoned_time

T = TypeVar("T")
KEY_IDS = tuple(uuid_of(f"fal key {n}") for n in range(2))

# The unit, made-up dollars for one, and the step in which it is used.
_MODELS = {
    "fal-ai/flux/dev": ("megapixels", Decimal("0.025"), Decimal("1.048576")),
    "fal-ai/nano-banana": ("image", Decimal("0.039"), Decimal(1)),
    "fal-ai/kling-video/v2/standard": ("second", Decimal("0.05"), Decimal(2)),
}
_MACHINES = {"GPU-H100": Decimal("0.000525"), "GPU-A100": Decimal("0.000275")}
_PRICING = ("unit", "unit_price", "percent_discount", "currency")
_LABELS = {
    "model": ("endpoint_id", *_PRICING),
    "serverless": ("app", "environment", "machine_type", "is_surge", *_PRICING),
}
_CALLER = ("api_key_id", "login_username")
_LARGEST_PAGE = 100
_BY_CALLER = {"auth_method", "auth_method_structured"}
# The days of a window below which each timeframe is the default.
_FRAMES = {"minute": 1 / 12, "hour": 2, "day": 64, "week": 183, "month": float("inf")}
_ERROR_TYPES = {400: "validation_error", 404: "not_found", 429: "rate_limited"}
_ERROR_TYPES |= {401: "authorization_error", 403: "authorization_error", 501: "not_implemented"}


class API(SimulatedApi):
    """A record is one request, with a line's fields, its caller, and its `kind`.

    That is model or serverless. A line's `cost` and `cost_subtotal` are worked out.
    """

    name = "fal"
    usual_per_day = 20
    key_scheme = "Key"

    bounding_adds_a_bucket = False
    """`bound_to_timeframe` then also moves an `end` that is already on a bucket's edge."""
    default_limit = 50
    """Buckets in a page."""
    summary_is_paged = False
    """`limit` then counts its lines."""
    sends_cost_total = True
    """Older replies have only `cost`."""
    totals_status: int | None = None
    """Such as 403 or 404, for a request that expands `summary`."""
    balance_status: int | None = None
    """The same for the account's billing."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.key = "simulated-fal-id:simulated-fal-key"
        self.model_key = "simulated-model-id:only-runs-models"
        self.balance_key = "simulated-balance-id:only-reads-the-balance"
        self.accounts = {key: Usage(key) for key in (self.key, self.model_key, self.balance_key)}

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", "/v1/models/usage"): partial(self._usage, "model"),
            ("GET", "/v1/serverless/usage"): partial(self._usage, "serverless"),
            ("GET", "/v1/models/billing-events"): self._events,
            ("GET", "/v1/account/billing"): self._billing,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        record = _billed("serverless" if rng.random() < 0.25 else "model", rng)
        if record["kind"] == "model" and rng.random() < 0.1:  # from the playground
            record |= {"api_key_id": None, "login_username": "PRIVATE-login"}
        if rng.random() < 0.2:
            off = record["cost_total"] * Decimal("0.1")
            record |= {"percent_discount": 10, "cost_discount": off, "cost_total": 9 * off}
        return record

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """A model's request, or with `kind="serverless"` an app's, whose fields are others."""
        record = super().add(at, key)
        record.clear()
        record |= _billed(fields.get("kind", "model"), self._rng) | fields
        return record

    def error(self, status: int, message: str) -> Rejection:
        error = {"type": _ERROR_TYPES.get(status, "server_error"), "message": message}
        return Rejection({"error": error | {"request_id": uuid_of(message)}}, status)

    def serve(self, request: Request, handler: Handler) -> Reply:
        denied = {self.model_key, *self.forbidden_keys}
        denied |= set() if request.path.endswith("/billing") else {self.balance_key}
        if self.presented_key(request) in denied:
            return self.error(403, "This key lacks a required permission.").reply
        return super().serve(request, handler)

    def _billing(self, request: Request, usage: Usage) -> Any:
        if self.balance_status:
            raise self.error(self.balance_status, "Billing is not available.")
        credits = {"credits": {"current_balance": Decimal("250.75"), "currency": "USD"}}
        is_expanded = "credits" in request.query.get("expand", [])
        return {"username": "PRIVATE-workspace", **(credits if is_expanded else {})}

    def _usage(self, kind: str, request: Request, usage: Usage) -> Any:
        expand = set(request.query.get("expand", ["time_series"]))
        if "summary" in expand and self.totals_status:
            raise self.error(self.totals_status, "This is not available.")
        parts = expand - _BY_CALLER if kind == "model" else expand
        if not parts or parts - {"time_series", "summary"}:
            raise self.error(400, "expand needs time_series or summary, and only known values.")
        start, end, zone = self._window(request)
        days, bound = (end - start) / timedelta(1), request.param("bound_to_timeframe", "true")
        frame = request.param("timeframe") or next(f for f in _FRAMES if days < _FRAMES[f])
        if frame not in _FRAMES or bound not in ("true", "false"):
            raise self.error(400, "timeframe or bound_to_timeframe is invalid.")
        if bound == "true":
            start, last = timeframes.floor(start, frame, zone), timeframes.floor(end, frame, zone)
            if last < end or self.bounding_adds_a_bucket:
                end = timeframes.after(last, frame, zone)

        def lines(since: datetime, until: datetime) -> list[Record]:
            found = self._records(kind, request, usage, max(since, start), min(until, end))
            return self._lines(kind, [record for _, record in found], expand & _BY_CALLER)

        reply: Record = {}
        has_more, page = False, self._page_number(request)
        if "time_series" in parts:
            buckets, has_more = self._page(request, timeframes.buckets(start, end, frame, zone))
            reply["time_series"] = [
                {"bucket": since.astimezone(zone).isoformat(), "results": lines(since, until)}
                for since, until in buckets
            ]
        if "summary" in parts and self.summary_is_paged:
            reply["summary"], has_more_lines = self._page(request, lines(start, end))
            has_more |= has_more_lines
        elif "summary" in parts:
            reply["summary"] = lines(start, end)  # whole, on every page
        return _paging(page, has_more) | reply

    def _lines(self, kind: str, records: list[Record], callers: set[str]) -> list[Record]:
        lines = []
        for group in grouped(records, _LABELS[kind] + (_CALLER if callers else ())):
            quantity, total, off = (
                sum(r[name] for r in group) for name in ("quantity", "cost_total", "cost_discount")
            )
            line = {name: group[0].get(name) for name in _LABELS[kind]}
            line |= {"quantity": quantity, "cost": total}
            if self.sends_cost_total:
                line |= {"cost_subtotal": total + off, "cost_discount": off, "cost_total": total}
            caller = {name: group[0][name] for name in _CALLER if group[0].get(name)}
            caller["detail"] = detail = caller.get("login_username", "PRIVATE key name")
            lines.append(line | {c: detail if c == "auth_method" else caller for c in callers})
        return lines

    def _events(self, request: Request, usage: Usage) -> Any:
        start, end, _ = self._window(request, timedelta(days=90))
        found = self._records("model", request, usage, start, end)
        shown, has_more = self._page(request, found, most=10_000)
        events = [
            {name: r[name] for name in ("request_id", "endpoint_id", "unit_price", "cost_total")}
            | {"timestamp": stamp(at), "output_units": r["quantity"]}
            | {"cost_estimate_nano_usd": round(r["cost_total"] * 10**9)}
            for at, r in shown
        ]
        return _paging(self._page_number(request), has_more) | {"billing_events": events}

    def _records(
        self, kind: str, request: Request, usage: Usage, start: datetime, end: datetime
    ) -> Iterator[tuple[datetime, Record]]:
        filters = request.query.keys() & {"endpoint_id", *_CALLER}
        for at, r in usage.between(start, min(end, self.now())):
            if r["kind"] == kind and all(r.get(name) in request.query[name] for name in filters):
                yield at, r

    def _window(
        self, request: Request, longest: timedelta | None = None
    ) -> tuple[datetime, datetime, tzinfo]:
        if not (zone := named_zone(str(request.param("timezone", "UTC")))):
            raise self.error(400, "timezone is invalid.")
        now = self.now()
        start, end = (
            zoned_time(text := request.param(edge, stamp(usual))) or zoned_time(f"{text}T00:00Z")
            for edge, usual in (("start", now - timedelta(1)), ("end", now))
        )
        if not start or not end or end <= start:
            raise self.error(400, "start and end must be ISO 8601 times or dates, in that order.")
        if longest and end - start > longest:
            raise self.error(400, f"The date range must not exceed {longest.days} days.")
        if any(len(values) > 50 for values in request.query.values()):
            raise self.error(400, "A filter takes at most 50 values.")
        return start, end, zone

    def _page(self, request: Request, items: Iterable[T], most: int = 0) -> tuple[list[T], bool]:
        """A `limit` above `most` is refused. Without `most`, the page is just shorter."""
        largest = most or _LARGEST_PAGE
        limit = whole_number(request.param("limit", str(self.default_limit)), 1)
        if not limit or (most and limit > most):
            raise self.error(400, f"limit must be 1 to {largest}.")
        size = min(limit, largest)
        first = (self._page_number(request) - 1) * size
        shown = list(islice(items, first, first + size + 1))
        return shown[:size], len(shown) > size

    def _page_number(self, request: Request) -> int:
        """All that a cursor holds, so a changed query gets a page of that query."""
        try:
            text = base64.urlsafe_b64decode(f"{request.param('cursor', 'MQ')}==").decode()
        except ValueError:
            text = ""
        if not (page := whole_number(text, 1)):
            raise self.error(400, "cursor is invalid.")
        return page


def _billed(kind: str, rng: random.Random) -> Record:
    record: Record
    if kind == "serverless":
        machine, price = rng.choice(list(_MACHINES.items()))
        unit, quantity = "second", Decimal(rng.randrange(60_000, 900_000)) / 1000
        record = {"app": rng.choice(("upscaler", "voice-clone")), "environment": "main"}
        record |= {"machine_type": machine, "is_surge": rng.random() < 0.1}
    else:
        endpoint, (unit, price, step) = rng.choice(list(_MODELS.items()))
        quantity = step * rng.randrange(1, 5)
        record = {"endpoint_id": endpoint, "request_id": random_uuid(rng)}
        record |= {"api_key_id": rng.choice(KEY_IDS), "login_username": None}
    record |= {"kind": kind, "unit": unit, "quantity": quantity, "unit_price": price}
    record |= {"percent_discount": None, "cost_discount": Decimal(0)}
    return record | {"cost_total": quantity * price, "currency": "USD"}


def _paging(page: int, has_more: bool) -> Record:
    cursor = base64.urlsafe_b64encode(b"%d" % (page + 1)).decode().rstrip("=")
    return {"next_cursor": cursor if has_more else None, "has_more": has_more}
