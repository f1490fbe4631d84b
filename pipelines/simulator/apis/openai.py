import random
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal, localcontext
from functools import partial
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage, grouped
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS
from ..common.wire import Rejection, Reply, Request, from_token, to_token, whole_number

_IDS = ("proj_Ac7mQ2xk", "proj_Gb4tR9wd", "proj_In8vL3pz", "proj_Ho2sK6yn", "proj_Um5cJ1fe")
PROJECTS = dict(zip(_IDS, CUSTOMERS, strict=True))

_WHO = ("project_id", "user_id", "api_key_id")
_CALL = (*_WHO, "model")
_TIERED = (*_CALL, "batch", "service_tier", "api_source")
_REQUESTS = "num_model_requests"
_TOKENS = ("input_tokens", "output_tokens", _REQUESTS)
_DETAILS = (
    *(f"input_{part}_tokens" for part in ("uncached", "cached", "cache_write")),
    *(f"input_cache_write_{life}_tokens" for life in ("30m", "12h")),
    *(
        f"{side}_{medium}_tokens"
        for side in ("input", "input_cached", "output")
        for medium in ("text", "audio", "image")
    ),
)
# Each usage endpoint's dimensions and measures.
ENDPOINTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "completions": ((*_TIERED, "completion_window"), (*_TOKENS, *_DETAILS)),
    "decisions": (_TIERED, (*_TOKENS, *_DETAILS)),
    "embeddings": (_CALL, ("input_tokens", _REQUESTS)),
    "moderations": (_CALL, ("input_tokens", _REQUESTS)),
    "images": ((*_CALL, "size", "source"), ("images", _REQUESTS)),
    "audio_speeches": (_CALL, ("characters", _REQUESTS)),
    "audio_transcriptions": (_CALL, ("seconds", _REQUESTS)),
    "web_search_calls": ((*_CALL, "context_level", "api_source"), ("num_requests", _REQUESTS)),
    "file_search_calls": ((*_WHO, "vector_store_id"), ("num_requests",)),
    "code_interpreter_sessions": (("project_id",), ("num_sessions",)),
    "vector_stores": (("project_id",), ("usage_bytes",)),
}
_COST_DIMENSIONS = (*_WHO, "line_item", "api_source", "completion_window")
_GROUPS_BY_KEY_SINCE = 1764979200
_OBJECTS = {"web_search_calls": "web_searches", "file_search_calls": "file_searches"}
# Seconds, then the default and the largest number of buckets in a page.
_WIDTHS = {"1d": (86400, 7, 31), "1h": (3600, 24, 168), "1m": (60, 60, 1440)}
_COST_WIDTHS = {"1d": (86400, 7, 180)}
_PARAMETERS = {"start_time", "end_time", "bucket_width", "limit", "page", "group_by", "group_by[]"}

# Made-up dollars per million input tokens.
_MODELS = {"gpt-6.3-astra": "2.5", "gpt-5.2": "1.75", "gpt-5-mini-2025-08-07": "0.25"}
# Price against input, usual tokens, and the measures that count them.
_TOKEN_TYPES = {
    "input": ("1", 350_000, ("input", "input_uncached", "input_text")),
    "output": ("8", 70_000, ("output", "output_text")),
    "input_cached": ("0.1", 900_000, ("input", "input_cached", "input_cached_text")),
    "input_cache_write_30m": (
        "1.25",
        120_000,
        ("input", "input_cache_write", "input_cache_write_30m"),
    ),
}
# Model, billed unit, dollars for one, and the usual count of the endpoint's first measure.
_OTHER_WORK = {
    "embeddings": ("text-embedding-3-large", "1000_tokens", "0.00013", 1_500_000),
    "audio_speeches": ("tts-1", "characters", "0.000015", 25_000),
    "audio_transcriptions": ("whisper-1", "duration_seconds", "0.0001", 4_000),
    "images": ("dall-e-3", "images", "0.04", 9),
}
_BARE_CHARGE: Record = dict.fromkeys(
    ("endpoint", "model", "token_type", "quantity", "quantity_unit")
)
_ODDITIES: tuple[Record, ...] = (
    {"project_id": None, "user_id": None, "api_key_id": None},
    {"service_tier": "incentivized-tier", "cost": Decimal(0)},
    {"endpoint": None},
    _BARE_CHARGE | {"line_item": "assistants api | file search", "cost": Decimal("0.1308043834")},
    _BARE_CHARGE | {"line_item": "adjustment", "project_id": None, "cost": Decimal("-0.75")},
)


class API(SimulatedApi):
    """A record is one billed line of some activity.

    - `cost`: dollars, or None for usage that has no cost row.
    - `line_item`, `model`, `token_type`, `quantity`, `quantity_unit`: what its cost row shows. An
      optional `billed_model` takes the place of `model` there.
    - `endpoint`: the one of `ENDPOINTS` that reports it, or None for cost without usage.
    - `project_id` and the other dimensions and measures, under their names on the wire. One that
      is missing counts as null or zero.
    """

    name = "openai"
    usual_per_day = 40

    amount_type: Literal["number", "string"] = "number"
    pads_amounts = True
    """To 37 decimals, with zero as `0E-6176`."""
    sends_currency = True
    unpriced_amount: Literal["no_row", "absent", "null"] = "no_row"
    """What a cost row shows if none of its records has a cost."""
    sends_quantities = True
    sends_user_email: Literal["by_user", "always"] = "by_user"
    results_field: Literal["results", "result"] = "results"
    ungrouped_excess = Decimal(0)
    """Dollars in the ungrouped total of each day with cost, and in no grouped row."""
    largest_page: int | None = None
    refuses_cursors: Literal["off_midnight", "always"] = "off_midnight"
    may_list_projects = True

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.projects = dict(PROJECTS)
        self.archived = {_IDS[-1]}

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        handlers: dict[str, Handler] = {"costs": self._costs, "projects": self._projects}
        handlers |= {f"usage/{name}": partial(self._usage, name) for name in ENDPOINTS}
        return {("GET", f"/v1/organization/{path}"): h for path, h in handlers.items()}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        # `add` starts from a plain completion, so that only the fields given to it are unusual.
        is_traffic = rng is not self._rng
        [project] = rng.choices(_IDS, CUSTOMER_SHARES)
        record: Record = {
            "project_id": project,
            "user_id": f"user-{rng.choice(('ada', 'grace', 'linus'))}",
            "api_key_id": project.replace("proj", "key"),
            "api_source": "unlabeled",
            "completion_window": "unlabeled",
            _REQUESTS: rng.randrange(5, 200),
        }
        size, luck = rng.lognormvariate(0, 0.4), rng.random() if is_traffic else 1
        if luck < 0.25:
            return record | _other_work(rng.choice(list(_OTHER_WORK)), size)
        record |= _completion(rng, size, "priority" if luck < 0.3 else "default")
        return record | rng.choice(_ODDITIES) if 0.3 <= luck < 0.35 else record

    def error(self, status: int, message: str, param: str | None = None) -> Rejection:
        kind = "server_error" if status >= 500 else "invalid_request_error"
        code = {401: "invalid_api_key", 429: "rate_limit_exceeded"}.get(status)
        error = {"message": message, "type": kind, "param": param, "code": code}
        return Rejection({"error": message if status == 403 else error}, status)

    def serve(self, request: Request, handler: Handler) -> Reply:
        key, lists = self.presented_key(request), request.path.endswith("/projects")
        if not key:
            return self.error(401, "Missing bearer authentication in header").reply
        lacks_scope = key in self.forbidden_keys or key.startswith("sk-proj-")
        if not lacks_scope and key not in self.accounts:
            echo = f"{key[:8]}{'*' * max(4, len(key) - 12)}{key[-4:]}"
            return self.error(401, f"Incorrect API key provided: {echo}.").reply
        if lacks_scope or (lists and not self.may_list_projects):
            scope = "api.management.read" if lists else "api.usage.read"
            refusal = "You have insufficient permissions for this operation."
            return self.error(403, f"{refusal} Missing scopes: {scope}.").reply
        with localcontext(prec=100):
            return super().serve(request, handler)

    def _costs(self, request: Request, usage: Usage) -> Any:
        by = self._grouping(request, _COST_DIMENSIONS)
        if "api_key_id" in by and self._seconds(request, "start_time") < _GROUPS_BY_KEY_SINCE:
            raise self.error(400, "Grouping by API key needs a later start_time.", "start_time")

        def results(records: list[Record]) -> list[Record]:
            billed = [r for r in records if r["cost"] is not None or shows_unpriced]
            return [
                {"object": "organization.costs.result"}
                | self._charge(group, by)
                | self._labels(group[0], _COST_DIMENSIONS, by)
                for group in grouped(billed, by)
            ]

        shows_unpriced = self.unpriced_amount != "no_row"
        return self._page(request, usage, results, is_cost=True)

    def _charge(self, group: list[Record], by: list[str]) -> Record:
        row: Record = {}
        if costs := [r["cost"] for r in group if r["cost"] is not None]:
            value = sum(costs, Decimal(0) if by else self.ungrouped_excess)
            if self.pads_amounts:
                value = value + Decimal("0E-37") if value else Decimal("0E-6176")
            row["amount"] = {"value": str(value) if self.amount_type == "string" else value}
            if self.sends_currency:
                row["amount"]["currency"] = "usd"
        elif self.unpriced_amount == "null":
            row["amount"] = None
        if not self.sends_quantities:
            return row
        lines = group if "line_item" in by else []
        quantities = [r["quantity"] for r in lines if r["quantity"] is not None]
        return row | {
            "quantity": sum(quantities) if quantities else None,
            "quantity_unit": _only({r["quantity_unit"] for r in lines}),
            "model": _only({r.get("billed_model", r["model"]) for r in lines}),
            "token_type": _only({r["token_type"] for r in lines}),
        }

    def _usage(self, endpoint: str, request: Request, usage: Usage) -> Any:
        dimensions, measures = ENDPOINTS[endpoint]
        by = self._grouping(request, dimensions)

        def results(records: list[Record]) -> list[Record]:
            records = [r for r in records if r["endpoint"] == endpoint]
            if endpoint == "vector_stores":  # a level, so each project's last reading stands
                records = [group[-1] for group in grouped(records, ["project_id"])]
            return [
                {"object": f"organization.usage.{_OBJECTS.get(endpoint, endpoint)}.result"}
                | {name: sum(r.get(name, 0) for r in group) for name in measures}
                | self._labels(group[0], dimensions, by)
                for group in grouped(records, by)
            ]

        return self._page(request, usage, results, is_cost=False)

    def _labels(self, record: Record, dimensions: Sequence[str], by: list[str]) -> Record:
        labels = {name: record.get(name) if name in by else None for name in dimensions}
        if self.sends_user_email == "always" or "user_id" in by:
            labels["user_email"] = (user := record.get("user_id")) and f"{user}@example.com"
        if "line_item" in dimensions:
            labels |= {"organization_id": "org-simulated", "organization_name": "Simulated Inc"}
            labels["project_name"] = self.projects.get(labels["project_id"] or "")
        return labels

    def _grouping(self, request: Request, known: Sequence[str]) -> list[str]:
        # Filters are not played, and ignoring one would give a wrong answer.
        if unknown := sorted(request.query.keys() - _PARAMETERS):
            raise self.error(400, f"Unknown parameter: '{unknown[0]}'.", unknown[0])
        by = request.query.get("group_by[]", []) + request.query.get("group_by", [])
        if set(by) - set(known):
            raise self.error(400, f"group_by must be an array of: {', '.join(known)}.", "group_by")
        return by

    def _seconds(self, request: Request, name: str) -> int:
        if (seconds := whole_number(request.param(name), 0, 10**10)) is None:
            raise self.error(400, f"{name} must be a Unix time in seconds.", name)
        return seconds

    def _page(
        self,
        request: Request,
        usage: Usage,
        results: Callable[[list[Record]], list[Record]],
        is_cost: bool,
    ) -> Record:
        widths = _COST_WIDTHS if is_cost else _WIDTHS
        if (width_name := request.param("bucket_width", "1d")) not in widths:
            raise self.error(400, f"bucket_width must be in {list(widths)}.", "bucket_width")
        width, usual, most = widths[str(width_name)]
        if not (limit := whole_number(request.param("limit", str(usual)), 1, most)):
            raise self.error(400, f"Limit must be between 1 and {most}.", "limit")
        now, start = self.now(), self._seconds(request, "start_time")
        end = self._seconds(request, "end_time") if "end_time" in request.query else None
        if end is not None and end <= start:
            raise self.error(400, "end_time must be after start_time.", "end_time")

        query = [request.path, {k: v for k, v in request.query.items() if k != "page"}]
        first = start - start % width
        if (page := request.param("page")) is not None:
            sealed = page.endswith("=") and from_token(page[:-1].removeprefix("page_"))
            is_off_midnight = start % 86400 or (end or 0) % 86400
            is_refused = is_off_midnight or self.refuses_cursors == "always"
            if not sealed or sealed[0] != query or is_refused:
                raise self.error(400, "The page token is invalid.", "page")
            first = sealed[1]
        edges = range(first, min(end or 10**10, int(now.timestamp()) + 1), width)
        size = min(limit, self.largest_page or limit)
        data = []
        for edge in edges[:size]:
            ends = (edge, edge + width)
            if not is_cost:
                ends = (max(edge, start), min(edge + width, end or edge + width))
            since, until = (datetime.fromtimestamp(seconds, UTC) for seconds in ends)
            bucket: Record = {"object": "bucket", "start_time": ends[0], "end_time": ends[1]}
            bucket |= {"start_time_iso": since.isoformat(), "end_time_iso": until.isoformat()}
            records = [r for at, r in usage.between(since, until) if at <= now]
            data.append(bucket | {self.results_field: results(records)})
        token = f"page_{to_token(query, edges[size])}=" if len(edges) > size else None
        return {"object": "page", "data": data, "has_more": bool(token), "next_page": token}

    def _projects(self, request: Request, usage: Usage) -> Any:
        if not (limit := whole_number(request.param("limit", "20"), 1, 100)):
            raise self.error(400, "Limit must be between 1 and 100.", "limit")
        hidden = set() if request.param("include_archived") == "true" else self.archived
        ids = [project for project in self.projects if project not in hidden]
        if (after := request.param("after")) is not None:
            if after not in ids:
                raise self.error(400, f"No project found with id '{after}'.", "after")
            ids = ids[ids.index(after) + 1 :]
        shown = ids[: min(limit, self.largest_page or limit)]
        data = [
            {"object": "organization.project", "id": project, "name": self.projects[project]}
            | {"created_at": 1735689600, "archived_at": None, "status": "active"}
            | (
                {"archived_at": 1767225600, "status": "archived"}
                if project in self.archived
                else {}
            )
            for project in shown
        ]
        first, last = (shown[0], shown[-1]) if shown else (None, None)
        paging = {"first_id": first, "last_id": last, "has_more": len(ids) > len(shown)}
        return {"object": "list", "data": data, **paging}


def _completion(rng: random.Random, size: float, tier: str) -> Record:
    [model] = rng.choices(list(_MODELS), (4, 3, 2))
    [token_type] = rng.choices(list(_TOKEN_TYPES), (5, 5, 2, 1))
    factor, usual, measures = _TOKEN_TYPES[token_type]
    tokens, line_item = int(usual * size), f"{model}, {token_type}_tokens"
    cost = tokens * Decimal(_MODELS[model]) * Decimal(factor) / 10**6
    if tier == "priority":
        line_item, cost = f"priority | {model}, {token_type.replace('_', ' ')}", cost * 2
    return {
        **{"endpoint": "completions", "model": model, "service_tier": tier, "batch": False},
        **{"line_item": line_item, "token_type": token_type, "cost": cost},
        **{"quantity": tokens, "quantity_unit": "tokens"},
        **{f"{measure}_tokens": tokens for measure in measures},
    }


def _other_work(endpoint: str, size: float) -> Record:
    model, unit, price, usual = _OTHER_WORK[endpoint]
    count, is_tokens = max(1, int(usual * size)), unit == "1000_tokens"
    quantity = Decimal(count) / 1000 if is_tokens else count
    return {
        **{"endpoint": endpoint, "model": model, ENDPOINTS[endpoint][1][0]: count},
        **{"line_item": model, "token_type": "total" if is_tokens else None},
        **{"quantity": quantity, "quantity_unit": unit, "cost": quantity * Decimal(price)},
        **({"size": "1024x1024", "source": "image.generation"} if endpoint == "images" else {}),
    }


def _only(values: set[Any]) -> Any:
    return values.pop() if len(values) == 1 else None
