import random
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from http import HTTPStatus
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import DAY, midnight
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS, uuid_of
from ..common.wire import Rejection, Reply, Request, plain_date

PROJECTS = {uuid_of(name): name for name in ("Contact center", "Meeting notes")}
ACCESSORS = tuple(uuid_of(f"key {n}") for n in range(3))
MEASURES = (
    *("hours", "total_hours", "agent_hours"),
    *("tokens_in", "tokens_out", "tts_characters", "requests"),
)
# Endpoint, method, made-up dollars for an hour or a thousand units, and share of the traffic.
_LINE_ITEMS = {
    "streaming::nova-3": ("listen", "streaming", Decimal("0.45"), 8),
    "sync::nova-3": ("listen", "sync", Decimal("0.27"), 5),
    "async::nova-2": ("listen", "async", Decimal("0.24"), 2),
    "surcharge::n3mbatch": ("listen", "sync", Decimal("0.05"), 1),
    "sync::aura-2": ("speak", "sync", Decimal("0.03"), 3),
    "sync::summarize": ("read", "sync", Decimal("0.0004"), 1),
    "streaming::voice-agent": ("agent", "streaming", Decimal("4.5"), 2),
}
_MODELS = {item: uuid_of(item.partition("::")[2]) for item in _LINE_ITEMS}
_BILLING_GROUPS = ("accessor", "deployment", "line_item", "tags")
_USAGE_GROUPS = ("accessor", "endpoint", "feature_set", "models", "method", "tags", "deployment")
_CHOICES = {
    "endpoint": ("listen", "read", "speak", "agent"),
    "method": ("sync", "async", "streaming"),
}
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class API(SimulatedApi):
    """A record is one request, or a surcharge, which has a cost and no usage.

    Dimensions: `project_id`, `line_item`, `accessor`, `endpoint`, `method`, `deployment`,
    `feature_set`, and the tuples `models` and `tags`. Usage: the `MEASURES`. Cost: `dollars`.
    """

    name = "deepgram"
    usual_per_day = 40
    key_scheme = "Token"

    end_is_inclusive = True
    largest_window: timedelta | None = None
    coarsens_beyond: timedelta | None = None
    """A longer window comes in buckets of seven days."""
    sends_idle_days = False
    row_ends_next_day = False
    unasked_dimensions: Literal["null", "absent"] = "null"
    reads_billing = True
    """False for a member's key."""
    missing_scope_status = 403
    dollars: Literal["number", "null", "absent"] = "number"
    """A contract account may have no amounts."""
    ungrouped_only: frozenset[str] = frozenset()
    """Line items that a grouped billing reply leaves out."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.projects = dict(PROJECTS)
        """Names by id. Any other project is foreign or deleted."""

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", "/v1/projects"): self._projects,
            ("GET", "/v1/projects/*/billing/breakdown"): self._billing,
            ("GET", "/v1/projects/*/usage/breakdown"): self._usage,
            ("GET", "/v1/projects/*/balances"): self._balances,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        [item] = rng.choices(list(_LINE_ITEMS), [share for *_, share in _LINE_ITEMS.values()])
        endpoint, method, price, _ = _LINE_ITEMS[item]
        size = int(rng.lognormvariate(8.8, 0.5))
        hours = Decimal(size) / 10_000
        used: Record
        if endpoint == "listen":
            used, units = {"hours": hours, "total_hours": hours * Decimal("1.02")}, hours
        elif endpoint == "agent":
            used, units = {"agent_hours": hours / 4}, hours / 4
        elif endpoint == "speak":
            used, units = {"tts_characters": size}, Decimal(size) / 1000
        else:
            used, units = {"tokens_in": size * 9, "tokens_out": size}, Decimal(size) / 100
        [customer] = rng.choices(CUSTOMERS, CUSTOMER_SHARES)
        return {
            "project_id": rng.choices(list(PROJECTS), (2, 1))[0],
            "line_item": item,
            "accessor": rng.choices(ACCESSORS, (6, 3, 1))[0],
            "endpoint": endpoint,
            "method": method,
            "deployment": "hosted",
            "feature_set": rng.choice(("punctuate", "diarize,punctuate")),
            "models": (_MODELS[item],),
            "tags": rng.choice(((), (customer,), (customer, "production"))),
            **dict.fromkeys(MEASURES, 0),
            **({} if item.startswith("surcharge") else used | {"requests": 1}),
            "dollars": round(units * price, 5),
        }

    def serve(self, request: Request, handler: Handler) -> Reply:
        if self.presented_key(request) in self.forbidden_keys:
            return self._lacks("usage:read").reply
        return super().serve(request, handler)

    def error(self, status: int, message: str, code: str = "", details: str = "") -> Rejection:
        code = code or {401: "INVALID_AUTH", 403: "INSUFFICIENT_PERMISSIONS"}.get(status, "")
        code = code or HTTPStatus(status).name
        body = {"category": code, "message": message, "details": details or message}
        return Rejection(body | {"request_id": uuid_of(message)}, status)

    def _lacks(self, scope: str) -> Rejection:
        message, details = "This key lacks a required scope.", f"It needs the '{scope}' scope."
        return self.error(self.missing_scope_status, message, "INSUFFICIENT_PERMISSIONS", details)

    def _project(self, request: Request, *, for_money: bool) -> str:
        project = request.path.split("/")[3]
        if not _UUID.fullmatch(project):
            rejection = Rejection(b"UUID parsing failed", 404)
            rejection.reply.headers["content-type"] = "text/plain"
            raise rejection
        if project not in self.projects:
            raise self.error(404, "Project not found.")
        if for_money and not self.reads_billing:
            raise self._lacks("billing:read")
        return project

    def _projects(self, request: Request, usage: Usage) -> Any:
        return {"projects": [{"project_id": p, "name": name} for p, name in self.projects.items()]}

    def _balances(self, request: Request, usage: Usage) -> Any:
        project = self._project(request, for_money=True)
        balance = {
            "balance_id": uuid_of(f"balance {project} 0"),
            "amount": Decimal("1250.40318"),
            "units": "usd",
            "purchase_order_id": uuid_of(f"order {project} 0"),
        }
        return {"balances": [balance]}

    def _billing(self, request: Request, usage: Usage) -> Any:
        project = self._project(request, for_money=True)
        filters = set(request.query) & {"accessor", "deployment", "tag", "line_item"}
        left_out = self.ungrouped_only if "grouping" in request.query else frozenset()
        reply = self._breakdown(
            request, usage, project, filters, _BILLING_GROUPS, ("dollars",), left_out
        )
        for row in reply["results"]:
            if self.dollars == "null":
                row["dollars"] = None
            elif self.dollars == "absent":
                del row["dollars"]
        return reply

    def _usage(self, request: Request, usage: Usage) -> Any:
        project = self._project(request, for_money=False)
        if len(request.query.get("grouping", [])) > 1:
            raise self.error(400, "Only one grouping is allowed.")
        for name, choices in _CHOICES.items():
            if request.param(name) not in (None, *choices):
                raise self.error(400, f"Unknown {name}.")
        filters = set(request.query) - {"start", "end", "grouping"}
        return self._breakdown(request, usage, project, filters, _USAGE_GROUPS, MEASURES)

    def _breakdown(
        self,
        request: Request,
        usage: Usage,
        project: str,
        filters: set[str],
        dimensions: tuple[str, ...],
        measures: tuple[str, ...],
        left_out: frozenset[str] = frozenset(),
    ) -> Record:
        groups = request.query.get("grouping", [])
        if set(groups) - set(dimensions):
            raise self.error(400, "Unknown grouping.")
        today = self.now().date()
        first, last = self._date(request, "start", today), self._date(request, "end", today)
        if last < first:
            raise self.error(400, "start must not be after end.")
        length = last - first + DAY * self.end_is_inclusive
        if self.largest_window and length > self.largest_window:
            raise self.error(400, "The date range is too long.")
        width = DAY * (7 if self.coarsens_beyond and length > self.coarsens_beyond else 1)
        start = midnight(first)
        unasked = dict.fromkeys(dimensions if self.unasked_dimensions == "null" else ())

        results = []
        for offset in (n * width for n in range(-(-length // width))):
            grouped: dict[tuple[Any, ...], list[Record]] = defaultdict(list)
            for _, record in usage.between(start + offset, start + min(offset + width, length)):
                if (
                    record["project_id"] == project
                    and all(_matches(record, name, request.param(name)) for name in filters)
                    and record["line_item"] not in left_out
                ):
                    grouped[tuple(_hashable(record[group]) for group in groups)].append(record)
            day = first + offset
            if not grouped and self.sends_idle_days and day <= today:
                grouped[(None,) * len(groups)] = []
            days = {
                "start": str(day),
                "end": str(day + width - DAY * (not self.row_ends_next_day)),
            }
            results += [
                {name: sum(record[name] for record in records) for name in measures}
                | {"grouping": days | unasked | dict(zip(groups, values, strict=True))}
                for values, records in grouped.items()
            ]
        resolution = {"units": "day", "amount": width.days}
        return {"start": str(first), "end": str(last), "resolution": resolution, "results": results}

    def _date(self, request: Request, name: str, default: date) -> date:
        if day := plain_date(request.param(name, str(default)) or ""):
            return day
        raise self.error(400, f"{name} must be a date, as YYYY-MM-DD.")


def _matches(record: Record, name: str, value: str | None) -> bool:
    if name in ("tag", "model"):
        return value in record[f"{name}s"]
    if name in ("accessor", "deployment", "endpoint", "line_item", "method"):
        return bool(record[name] == value)
    # Any other key is taken for a feature, so a misspelt one gives a 200 with less in it.
    return (name in record["feature_set"].split(",")) == (value != "false")


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
