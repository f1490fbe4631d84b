import hashlib
import random
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import DAY, floor
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS, uuid_of
from ..common.wire import Rejection, Reply, Request, whole_number, zoned_time

WORKSPACES = tuple(uuid_of(f"workspace {name}") for name in CUSTOMERS[:3])
KEY_HASHES = tuple(hashlib.sha256(name.encode()).hexdigest() for name in CUSTOMERS[:2])

# Model, the provider that served it, and made-up dollars per million prompt tokens.
_ENDPOINTS = (
    ("anthropic/claude-sonnet-4.5", "Anthropic", Decimal(3)),
    ("anthropic/claude-sonnet-4.5", "Amazon Bedrock", Decimal("3.3")),
    ("openai/gpt-5.2", "OpenAI", Decimal("1.75")),
)
_ROW = ("model", "model_permaslug", "endpoint_id", "provider_name")
_TOKENS = ("prompt_tokens", "completion_tokens", "reasoning_tokens", "cached_tokens")
_MEASURES = ("usage", "byok_usage_inference", "requests", *_TOKENS)
_FILTERS = ("workspace_id", "api_key_hash", "user_id")
_METRICS = {
    "credits_usage": ("usage",),
    "byok_usage": ("byok_usage_inference",),
    "total_usage": ("usage", "byok_usage_inference"),
    "request_count": ("requests",),
}
_DIMENSIONS = {"model": "model", "provider": "provider_name", "workspace": "workspace_id"}
_PRIVATE = {"user": "PRIVATE@example.com", "api_key_id": "PRIVATE key", "app": "PRIVATE app"}
_SECOND = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")
_EVER = datetime.min.replace(tzinfo=UTC)


class API(SimulatedApi):
    """A record is one request, with a row's fields and those that activity can filter by."""

    name = "openrouter"
    usual_per_day = 20

    history_days: int | None = 30
    """The completed days that activity holds. Analytics and credits forget nothing."""
    keeps_oldest_day = True
    """Otherwise today counts as one of those days."""
    idle_day: Literal["empty", "null", "not_found"] = "empty"
    """What activity answers when it has no rows."""
    date_has_time = True
    """In activity, as clients meet it. The spec has a bare date."""
    end_is_inclusive = False
    """Analytics then adds the whole day that holds `end`."""
    analytics_day_has_time = False
    """Whether `date__day` ends in a time."""
    credits_bought = Decimal(1000)
    totals_status: int | None = None
    """Such as 403 or 404, in place of analytics."""
    balance_status: int | None = None
    """The same for credits."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.inference_key = "simulated-openrouter-inference-key"
        self.accounts[self.inference_key] = Usage(self.inference_key)

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", "/api/v1/activity"): self._activity,
            ("GET", "/api/v1/credits"): self._credits,
            ("POST", "/api/v1/analytics/query"): self._analytics,
            ("GET", "/api/v1/key"): self._key,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        record, chance = _billed(rng), rng.random()
        if chance < 0.08:  # on the customer's own provider key, for a fee
            cost = record["usage"]
            return record | {"usage": cost * Decimal("0.05"), "byok_usage_inference": cost}
        if chance < 0.12:
            return record | _endpoint("qwen/qwen3-coder:free", "Venice") | {"usage": Decimal(0)}
        return record

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """Never one of the odd requests that traffic has, unless the fields make it one."""
        return super().add(at, key, **_billed(self._rng) | fields)

    def error(self, status: int, message: str) -> Rejection:
        return Rejection({"error": {"message": message, "code": status}}, status)

    def serve(self, request: Request, handler: Handler) -> Reply:
        if self.presented_key(request) == self.inference_key and request.path != "/api/v1/key":
            return self.error(403, "Only management keys can perform this operation").reply
        return super().serve(request, handler)

    def _key(self, request: Request, usage: Usage) -> Any:
        manages = usage.key != self.inference_key
        label = "sk-or-v1-PRIVATE...key"
        return {"data": {"label": label, "is_management_key": manages, "usage": 0}}

    def _credits(self, request: Request, usage: Usage) -> Any:
        if self.balance_status:
            raise self.error(self.balance_status, "Credits are not available.")
        spent = sum((r["usage"] for _, r in usage.entries), Decimal(0))
        return {"data": {"total_credits": self.credits_bought, "total_usage": spent}}

    def _activity(self, request: Request, usage: Usage) -> Any:
        if request.param("group_by", "workspace") != "workspace":
            raise self.error(400, "group_by must be workspace")
        start, end = _EVER, floor(self.now(), "day", UTC)
        if self.history_days is not None:
            start = end - (self.history_days - (not self.keeps_oldest_day)) * DAY
        if (text := request.param("date")) is not None:
            if not _SECOND.fullmatch(text := f"{text}T00:00:00Z") or not (day := zoned_time(text)):
                raise self.error(400, "Date must be in YYYY-MM-DD format")
            if not start <= day < end:
                days = self.history_days or 30
                raise self.error(400, f"Date must be within the last {days} (completed) UTC days")
            start, end = day, day + DAY
        by = (*_ROW, "workspace_id") if "group_by" in request.query else _ROW
        wanted = {name: request.param(name) for name in _FILTERS if name in request.query}
        rows = [
            {"date": _spelled(day, self.date_has_time), **dict(zip(by, labels, strict=True))}
            | {name: sum(r[name] for r in group) for name in _MEASURES}
            for (day, *labels), group in self._grouped(usage, start, end, by, wanted).items()
        ]
        if not rows and self.idle_day == "not_found":
            raise self.error(404, "Resource not found")
        return {"data": rows[::-1] if rows or self.idle_day == "empty" else None}

    def _analytics(self, request: Request, usage: Usage) -> Any:
        if self.totals_status:
            raise self.error(self.totals_status, "Analytics is not available.")
        try:
            body = request.json()
            metrics = {name: _METRICS[name] for name in body["metrics"]}
            dimensions = {d: (_DIMENSIONS | _PRIVATE)[d] for d in body.get("dimensions", [])}
            edges = [body["time_range"][edge] for edge in ("start", "end")]
            start, end = (zoned_time(t) if _SECOND.fullmatch(t) else None for t in edges)
        except (ValueError, TypeError, KeyError) as error:
            raise self.error(400, f"Invalid query: {error}") from None
        if not start or not end or end <= start:
            raise self.error(400, "time_range needs a start before its end, in UTC with seconds")
        limit = whole_number(body.get("limit", 1000), 1, 10_000)
        if not limit or not metrics or len(dimensions) > 2 or body.get("granularity") != "day":
            raise self.error(400, "Invalid limit, metrics, dimensions or granularity")
        if end - start > (longest := 31 if "provider" in dimensions else 365) * DAY:
            raise self.error(400, f"time_range must not exceed {longest} days")

        end = floor(end, "day", UTC) + DAY if self.end_is_inclusive else end
        by = tuple(_DIMENSIONS[name] for name in dimensions if name in _DIMENSIONS)
        rows = []
        for (day, *_), group in self._grouped(usage, start, end, by, {}).items():
            row: Record = {"date__day": _spelled(day, self.analytics_day_has_time)}
            row |= {name: _PRIVATE.get(name) or group[0][of] for name, of in dimensions.items()}
            for metric, parts in metrics.items():
                total = sum(r[part] for r in group for part in parts)
                row[metric] = str(total) if metric == "request_count" else total
            rows.append(row)
        shown = rows[::-1][:limit]
        about = {"query_time_ms": 12, "row_count": len(shown), "truncated": len(shown) < len(rows)}
        return {"data": {"data": shown, "metadata": about}}

    def _grouped(
        self, usage: Usage, start: datetime, end: datetime, by: tuple[str, ...], wanted: Record
    ) -> dict[tuple[Any, ...], list[Record]]:
        groups = defaultdict(list)
        for at, r in usage.between(start, min(end, self.now())):
            if wanted.items() <= r.items():
                groups[floor(at, "day", UTC), *(r[name] for name in by)].append(r)
        return groups


def _billed(rng: random.Random) -> Record:
    model, provider, price = rng.choice(_ENDPOINTS)
    prompt, completion = rng.randrange(15_000, 90_000), rng.randrange(500, 5_000)
    tokens = (prompt, completion, rng.randrange(completion), rng.randrange(prompt // 2))
    return {
        **_endpoint(model, provider),
        "workspace_id": rng.choices(WORKSPACES, CUSTOMER_SHARES[:3])[0],
        "api_key_hash": rng.choice(KEY_HASHES),
        "user_id": rng.choice(("user_2ada", "user_2bob")),
        "usage": (prompt + 5 * completion) * price / 10**6,
        "byok_usage_inference": Decimal(0),
        "requests": 1,
        **dict(zip(_TOKENS, tokens, strict=True)),
    }


def _endpoint(model: str, provider: str) -> Record:
    endpoint = uuid_of(f"{model} {provider}")
    slug = f"{model.removesuffix(':free')}-20260115"
    return dict(zip(_ROW, (model, slug, endpoint, provider), strict=True))


def _spelled(day: datetime, has_time: bool) -> str:
    return f"{day:%Y-%m-%d %H:%M:%S}" if has_time else f"{day:%Y-%m-%d}"
