import random
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal, localcontext
from functools import partial
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage, grouped
from ..common.timeframes import DAY, EPOCH, HOUR, MINUTE
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS
from ..common.wire import (
    Rejection,
    Reply,
    Request,
    from_token,
    stamp,
    to_token,
    whole_number,
    zoned_time,
)

DEFAULT_WORKSPACE = "wrkspc_01Default"
_IDS = ("wrkspc_01Ac7mQ2", "wrkspc_01Gb4tR9", "wrkspc_01In8vL3", "wrkspc_01Ho2sK6")
WORKSPACES = {DEFAULT_WORKSPACE: "Default", **dict(zip(_IDS, CUSTOMERS, strict=False))}

# Made-up dollars per million input tokens.
_MODELS = {"claude-opus-5-5": "5", "claude-sonnet-5": "3", "claude-haiku-4-5": "1"}
# Price against input, and usual tokens.
_TOKEN_TYPES = {
    "uncached_input_tokens": ("1", 190_000),
    "output_tokens": ("5", 50_000),
    "cache_read_input_tokens": ("0.1", 800_000),
    "cache_creation.ephemeral_5m_input_tokens": ("1.25", 90_000),
    "cache_creation.ephemeral_1h_input_tokens": ("2", 40_000),
}
_NO_MODEL: Record = dict.fromkeys(
    ("model", "token_type", "service_tier", "context_window", "inference_geo", "speed", "product")
)
_ODDITIES: tuple[Record, ...] = (
    {"service_tier": "priority", "cost": None},
    {"cost_type": "web_search", "token_type": None, "quantity": 23, "cost": Decimal("0.23")},
    _NO_MODEL | {"cost_type": "code_execution", "quantity": 0, "cost": Decimal("0.15")},
    _NO_MODEL | {"cost_type": "session_usage", "quantity": None, "cost": Decimal("0.32")},
    {"service_tier": None, "inference_geo": None},
    {"speed": "fast"},
    {"cost": Decimal(0)},
    {"quantity": None, "cost": Decimal("-0.4")},
)

_SHARED = ("workspace_id", "model", "service_tier", "context_window", "inference_geo")
_PARTS = ("cost_type", "token_type")
_ANALYTICS: tuple[str, ...] = (*_SHARED, "speed", "product", "api_key_id")
# Accepted too, and null unless a record has them.
_ANALYTICS += ("actor", "actor_type", "rbac_group_id", "organization_id", "session_id")
_LEGACY_COST = (*_SHARED, *_PARTS, "description")
_LEGACY_USAGE = (*_SHARED, "api_key_id", "account_id", "service_account_id")
_WIDTHS = {"1d": DAY, "1h": HOUR, "1m": MINUTE}
_BUCKET_LIMITS = {DAY: (7, 31), HOUR: (24, 168), MINUTE: (60, 1440)}
_PARAMETERS = {"starting_at", "ending_at", "group_by[]", "limit", "page", "beta"}
_ANALYTICS_BEGINS = datetime(2026, 1, 1, tzinfo=UTC)
_LIST_PRICE_FACTOR = Decimal("1.25")
_VERSION = "2026-10-21"
_BETA, _FAST_BETA = "analytics-usage-cost-2026-08-24", "fast-mode-2026-02-01"
_ERROR_TYPES = {
    401: "authentication_error",
    403: "permission_error",
    404: "not_found_error",
    429: "rate_limit_error",
}


class API(SimulatedApi):
    """A record is one billed line of some activity, and both pairs of endpoints report it.

    - `cost`: dollars after discounts, to eight decimals, or None for usage that has no cost row.
    - `cost_type`, and `token_type` if that is `tokens`: what was billed.
    - `quantity`: how many such tokens or web searches, or None for cost without usage.
    - `requests`: how many calls.
    - `workspace_id` (None is the default workspace), `model`, `service_tier`, `context_window`,
      `inference_geo`, `speed`, `product`, `api_key_id`: as analytics spells them.
    """

    name = "anthropic"
    usual_per_day = 40

    is_enterprise = False
    """Its key opens analytics only, and all its usage is in a null workspace."""
    analytics_refusal: Literal[400, 403, 404] | None = None
    may_list_workspaces = True
    history_days = 456
    analytics_is_ready = True
    analytics_delay = timedelta()
    cursors_to_expire = 0
    """So many analytics cursors get a 410. So does any whose rows have changed."""
    counts_requests = True
    legacy_cost_today: Literal["missing", "empty", "so_far"] = "missing"
    """Unless it is `so_far`, a window that starts today is refused."""
    legacy_ungrouped_failures = 0
    """So many requests for the ungrouped total get a 500."""
    ungrouped_dimensions: Literal["null", "absent"] = "null"
    largest_page: int | None = None

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.workspaces = dict(WORKSPACES)
        self.archived = {_IDS[-1]}

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        me = {"type": "organization", "id": "6f1c2b9e-4d7a-4c35-9e08-2a5b7d3c1f40"}
        handlers: dict[str, Handler] = {
            "analytics/cost": partial(self._analytics, True),
            "analytics/usage": partial(self._analytics, False),
            "cost_report": self._legacy_cost,
            "usage_report/messages": self._legacy_usage,
            "workspaces": self._workspaces,
            "me": lambda request, usage: me | {"name": "Simulated Inc"},
        }
        return {("GET", f"/v1/organizations/{path}"): h for path, h in handlers.items()}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        # `add` starts from plain tokens, so that only the fields given to it are unusual.
        luck = 1 if rng is self._rng else rng.random()
        [workspace] = rng.choices([*_IDS, None], CUSTOMER_SHARES) if luck < 1 else [_IDS[0]]
        [model] = rng.choices(list(_MODELS), (3, 5, 2))
        [token_type] = rng.choices(list(_TOKEN_TYPES), (6, 6, 3, 2, 1))
        factor, usual = _TOKEN_TYPES[token_type]
        tokens, is_batch = int(usual * rng.lognormvariate(0, 0.4)), 0.1 <= luck < 0.2
        cost = tokens * Decimal(_MODELS[model]) * Decimal(factor) / 10**6 / (1 + is_batch)
        return {
            "workspace_id": workspace,
            "model": model,
            "service_tier": "batch" if is_batch else "standard",
            "context_window": "0-200k",
            "inference_geo": "global",
            "speed": "standard",
            "product": None,
            "api_key_id": (workspace or DEFAULT_WORKSPACE).replace("wrkspc", "apikey"),
            "cost_type": "tokens",
            "token_type": token_type,
            "quantity": tokens,
            "requests": rng.randrange(5, 200),
            "cost": round(cost, 8),
        } | (rng.choice(_ODDITIES) if luck < 0.1 else {})

    def presented_key(self, request: Request) -> str | None:
        return request.headers.get("x-api-key") or super().presented_key(request)

    def error(self, status: int, message: str) -> Rejection:
        kind = _ERROR_TYPES.get(status, "api_error" if status >= 500 else "invalid_request_error")
        error = {"type": kind, "message": message}
        request_id = f"req_011{zlib.crc32(message.encode()):08x}"
        return Rejection({"type": "error", "error": error, "request_id": request_id}, status)

    def serve(self, request: Request, handler: Handler) -> Reply:
        key = self.presented_key(request) or ""
        if key not in self.accounts:
            problem = "invalid x-api-key" if key else "x-api-key header is required"
            return self.error(401, problem).reply
        if request.headers.get("anthropic-version") != _VERSION:
            return self.error(400, "anthropic-version: a valid version is required").reply
        if self.is_enterprise and "/analytics/" not in request.path:
            return self.error(403, "This key has only the read:analytics scope.").reply
        with localcontext(prec=100):
            return super().serve(request, handler)

    def _analytics(self, is_cost: bool, request: Request, usage: Usage) -> Any:
        if self.analytics_refusal:
            raise self.error(self.analytics_refusal, "Not available to this organization.")
        if _BETA not in _betas(request):
            raise self.error(400, f"anthropic-beta: this endpoint requires {_BETA}")
        known = (*_ANALYTICS, *_PARTS) if is_cost else _ANALYTICS
        by = self._grouping(request, known, "time_bucket_width", "order_by", "order")
        dimensions = [name for name in by if name not in _PARTS]
        ranks = ["total_tokens", "output_tokens", "uncached_input_tokens", "requests"]
        ranks = ["amount", "list_amount"] if is_cost else ranks
        order_by, order = request.param("order_by", ranks[0]), request.param("order", "desc")
        if len(dimensions) > 5:
            raise self.error(400, "group_by: at most 5 dimensions are allowed")
        if order_by not in (*ranks, "time") or order not in ("asc", "desc"):
            raise self.error(400, "order_by or order: not a known value")
        size = self._page_size(request, 20, 1000)
        start, end, width = self._analytics_window(request)
        skip, version = self._cursor(request) or (0, None)
        if not self.analytics_is_ready:
            return {"data": [], "data_refreshed_at": None, **_paging(request)}

        refreshed = self.now() - self.analytics_delay
        groups: dict[tuple[Any, ...], list[Record]] = defaultdict(list)
        for at, record in usage.between(start, end):
            if at <= refreshed and record["cost" if is_cost else "quantity"] is not None:
                workspace = record["workspace_id"] or DEFAULT_WORKSPACE
                seen = record | {"workspace_id": None if self.is_enterprise else workspace}
                groups[(at - start) // width, *map(seen.get, dimensions)].append(seen)
        measure = self._cost if is_cost else self._analytics_usage
        rank = ranks[0] if order_by == "time" else str(order_by)
        totals = {key: Decimal(measure(group)[rank] or 0) for key, group in groups.items()}
        by_time = order_by == "time" and "time_bucket_width" in request.query
        keys = sorted(groups, key=totals.__getitem__, reverse=by_time or order == "desc")
        if by_time:
            keys.sort(key=lambda key: key[0], reverse=order == "desc")
        current = zlib.crc32(repr(totals).encode())
        if version is not None and (self.cursors_to_expire or version != current):
            self.cursors_to_expire = max(0, self.cursors_to_expire - 1)
            raise self.error(410, "The data was refreshed. Start again from the first page.")

        data = [
            {
                **_bounds(start + key[0] * width, width),
                "group": self._labels(groups[key][0], known, dimensions) | part,
                "cost" if is_cost else "usage": measure(records)
                | ({"requests": None} if part or not self.counts_requests else {}),
            }
            for key in keys[skip : skip + size]
            for part, records in _fan_out(groups[key], by)
        ]
        paging = _paging(request, [skip + size, current] if skip + size < len(keys) else None)
        return {"data": data, "data_refreshed_at": stamp(refreshed), **paging}

    def _analytics_window(self, request: Request) -> tuple[datetime, datetime, timedelta]:
        name, now = request.param("time_bucket_width"), self.now()
        if name is not None and (name not in _WIDTHS or "ending_at" not in request.query):
            raise self.error(400, "time_bucket_width: must be 1d, 1h or 1m, and needs ending_at")
        step = _WIDTHS[name] if name else HOUR
        start = self._time(request, "starting_at", step)
        end = self._time(request, "ending_at", step, min(now, start + 31 * DAY))
        oldest = _floor(now, DAY) - self.history_days * DAY
        if start < _ANALYTICS_BEGINS:
            raise self.error(400, f"starting_at: must not precede {stamp(_ANALYTICS_BEGINS)}")
        if start < oldest and "page" not in request.query:
            raise self.error(400, f"starting_at: must be in the last {self.history_days} days")
        if not start < end <= start + (DAY if step == MINUTE else 31 * DAY):
            raise self.error(400, "ending_at: must follow starting_at by at most 31 days (1m: 1)")
        return start, end, step if name else end - start

    def _cost(self, records: list[Record]) -> Record:
        cents = sum((r["cost"] for r in records), Decimal(0)) * 100
        return {
            "amount": f"{cents:.6f}",
            "list_amount": f"{cents * _LIST_PRICE_FACTOR:.6f}",
            "currency": "USD",
            "requests": sum(r["requests"] for r in records),
        }

    def _analytics_usage(self, records: list[Record]) -> Record:
        tokens = sum(r["quantity"] for r in records if r["cost_type"] == "tokens")
        requests = sum(r["requests"] for r in records)
        return _measures(records) | {"total_tokens": tokens, "requests": requests}

    def _legacy_cost(self, request: Request, usage: Usage) -> Any:
        by = self._grouping(request, ("workspace_id", "description"), "bucket_width")
        if "description" in by:
            by += _LEGACY_COST[1:]
        if not by and self.legacy_ungrouped_failures:
            self.legacy_ungrouped_failures -= 1
            raise self.error(500, "Internal server error")

        def results(records: list[Record]) -> list[Record]:
            rows = []
            for group in grouped((_described(r) for r in records if r["cost"] is not None), by):
                dollars = sum((r["cost"] for r in group), Decimal(0))
                cents = round(dollars * 100, 6).normalize()
                labels = self._labels(group[0], _LEGACY_COST, by)
                rows.append({"currency": "USD", "amount": f"{cents:f}", **labels})
            return rows

        return self._buckets(request, usage, results, is_cost=True)

    def _legacy_usage(self, request: Request, usage: Usage) -> Any:
        known = (*_LEGACY_USAGE, "speed") if _FAST_BETA in _betas(request) else _LEGACY_USAGE
        by = self._grouping(request, known, "bucket_width")

        def results(records: list[Record]) -> list[Record]:
            counted = (r for r in records if r["cost_type"] in ("tokens", "web_search"))
            groups = grouped((r for r in counted if r["quantity"] is not None), by)
            return [_measures(group) | self._labels(group[0], known, by) for group in groups]

        return self._buckets(request, usage, results, is_cost=False)

    def _buckets(
        self,
        request: Request,
        usage: Usage,
        results: Callable[[list[Record]], list[Record]],
        is_cost: bool,
    ) -> Record:
        width, now = _WIDTHS.get(str(request.param("bucket_width", "1d"))), self.now()
        if not width or (is_cost and width != DAY):
            raise self.error(400, "bucket_width: not a width of this report")
        size = self._page_size(request, *_BUCKET_LIMITS[width])
        start = self._time(request, "starting_at", width)
        end = self._time(request, "ending_at", width, now + width)
        known_until, last = now, _floor(now, width) + width
        stops_early = is_cost and self.legacy_cost_today != "so_far"
        if end <= start or (stops_early and start >= last - DAY):
            raise self.error(400, "Invalid date range: ending date must be after starting date")
        if stops_early:
            known_until = min(known_until, last - DAY - timedelta.resolution)
            last -= DAY * (self.legacy_cost_today == "missing")
        skip, count = self._cursor(request) or 0, (min(end, last) - start) // width
        data = []
        for edge in (start + n * width for n in range(skip, min(skip + size, count))):
            entries = usage.between(edge, edge + width)
            records = [_as_legacy(record) for at, record in entries if at <= known_until]
            data.append(_bounds(edge, width) | {"results": results(records)})
        return {"data": data, **_paging(request, skip + size if skip + size < count else None)}

    def _workspaces(self, request: Request, usage: Usage) -> Any:
        if not self.may_list_workspaces:
            raise self.error(403, "This key may not list workspaces.")
        size = self._page_size(request, 20, 1000)
        hidden = set() if request.param("include_archived") == "true" else set(self.archived)
        hidden |= set() if request.param("include_default") == "true" else {DEFAULT_WORKSPACE}
        ids = [workspace for workspace in self.workspaces if workspace not in hidden]
        if (after := request.param("after_id")) is not None:
            if after not in ids:
                raise self.error(400, "after_id: not a workspace of this list")
            ids = ids[ids.index(after) + 1 :]
        shown = ids[:size]
        geos = {"allowed_inference_geos": "unrestricted", "default_inference_geo": "global"}
        data = [
            {
                "type": "workspace",
                "id": workspace,
                "name": self.workspaces[workspace],
                "created_at": "2025-01-01T00:00:00Z",
                "archived_at": "2026-01-01T00:00:00Z" if workspace in self.archived else None,
                "compartment_id": workspace.removeprefix("wrkspc_"),
                "data_residency": geos | {"workspace_geo": "us"},
                "display_color": "#6C5BB9",
                "tags": {},
            }
            for workspace in shown
        ]
        first, last = (shown[0], shown[-1]) if shown else (None, None)
        return {"data": data, "first_id": first, "last_id": last, "has_more": len(ids) > size}

    def _grouping(self, request: Request, known: Sequence[str], *parameters: str) -> list[str]:
        # Filters are not played, and ignoring one would give a wrong answer.
        if unknown := sorted(request.query.keys() - _PARAMETERS - set(parameters)):
            raise self.error(400, f"{unknown[0]}: Extra inputs are not permitted")
        by = list(dict.fromkeys(request.query.get("group_by[]", [])))
        if set(by) - set(known):
            raise self.error(400, f"group_by: each must be one of {', '.join(known)}")
        return by

    def _labels(self, record: Record, known: Sequence[str], by: list[str]) -> Record:
        shown = by if self.ungrouped_dimensions == "absent" else known
        return {name: record.get(name) if name in by else None for name in shown}

    def _time(
        self, request: Request, name: str, width: timedelta, default: datetime | None = None
    ) -> datetime:
        if not (moment := zoned_time(request.param(name)) if name in request.query else default):
            raise self.error(400, f"{name}: must be an RFC 3339 time with a zone")
        return _floor(moment, width)

    def _page_size(self, request: Request, usual: int, most: int) -> int:
        if not (limit := whole_number(request.param("limit", str(usual)), 1, most)):
            raise self.error(400, f"limit: must be between 1 and {most}")
        return min(limit, self.largest_page or limit)

    def _cursor(self, request: Request) -> Any:
        if (page := request.param("page")) is None:
            return None
        if not (sealed := from_token(page.removeprefix("page_"))) or sealed[0] != _query(request):
            raise self.error(400, "page: invalid, or issued for other parameters")
        return sealed[1]


def _fan_out(records: list[Record], by: list[str]) -> list[tuple[Record, list[Record]]]:
    """A row for every part of the cost, zeros too. `token_type` alone gives only the tokens."""
    if not set(_PARTS) & set(by):
        return [({}, records)]
    parts: dict[tuple[str, str | None], list[Record]]
    parts = {("tokens", name): [] for name in (_TOKEN_TYPES if "token_type" in by else [None])}
    parts |= {(name, None): [] for name in ("web_search", "code_execution", "session_usage")}
    for record in records:
        is_split = "token_type" in by and record["cost_type"] == "tokens"
        part = (record["cost_type"], record["token_type"] if is_split else None)
        parts.setdefault(part, []).append(record)
    return [
        ({"cost_type": cost_type, "token_type": token_type}, group)
        for (cost_type, token_type), group in parts.items()
        if "cost_type" in by or cost_type == "tokens"
    ]


def _measures(records: list[Record]) -> Record:
    searches = "server_tool_use.web_search_requests"
    counts = dict.fromkeys((*_TOKEN_TYPES, searches), 0)
    for r in records:
        if name := {"tokens": r["token_type"], "web_search": searches}.get(r["cost_type"]):
            counts[name] = counts.get(name, 0) + r["quantity"]
    nested: Record = {}
    for name, count in counts.items():
        parent, _, child = name.rpartition(".")
        (nested.setdefault(parent, {}) if parent else nested)[child] = count
    return nested


def _as_legacy(record: Record) -> Record:
    workspace = record["workspace_id"]
    return record | {
        "workspace_id": None if workspace == DEFAULT_WORKSPACE else workspace,
        "service_tier": record["service_tier"] or "standard",
        "inference_geo": record["inference_geo"] or "not_available",
    }


def _described(record: Record) -> Record:
    """As legacy cost shows it: only tokens have a model, and only the text tells of fast mode."""
    if record["cost_type"] != "tokens":
        return record | _NO_MODEL | {"description": record["cost_type"].replace("_", " ").title()}
    tier = "batch" if record["service_tier"] == "batch" else "standard"
    notes = " (Batch)" * (tier == "batch") + " (Fast Mode)" * (record["speed"] == "fast")
    text = f"{record['model']} Usage - {record['token_type']}{notes}"
    return record | {"service_tier": tier, "description": text}


def _query(request: Request) -> list[Any]:
    return [request.path, {name: v for name, v in request.query.items() if name != "page"}]


def _paging(request: Request, position: Any = None) -> Record:
    token = None if position is None else f"page_{to_token(_query(request), position)}"
    return {"has_more": bool(token), "next_page": token}


def _betas(request: Request) -> list[str]:
    return [beta.strip() for beta in request.headers.get("anthropic-beta", "").split(",")]


def _bounds(start: datetime, width: timedelta) -> Record:
    return {"starting_at": stamp(start), "ending_at": stamp(start + width)}


def _floor(moment: datetime, width: timedelta) -> datetime:
    return EPOCH + (moment - EPOCH) // width * width
