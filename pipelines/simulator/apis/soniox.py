import random
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import buckets
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS, random_uuid, uuid_of
from ..common.wire import Rejection, Request, from_token, stamp, to_token, whole_number, zoned_time

Blank = Literal["null", "absent", "empty"]

# Made-up dollars per million tokens: text in, audio in, text out, audio out.
_PRICES = {
    "stt-async-v3": ("3.5", "1.5", "3.5", "0"),
    "stt-rt-v3": ("4", "2", "4", "0"),
    "tts-rt-v1": ("4", "0", "0", "21.5"),
}
_SESSION_PRICE = Decimal("0.000000002")  # a millisecond, in real time only
_AGENT_TEXT_PRICE = Decimal("0.000004")
_LINES = ("input_text", "input_audio", "output_text", "output_audio")
_COSTS = ("cost_usd", "input_cost_usd", "output_cost_usd", "duration_cost_usd")
_MEASURES = (
    *(f"{line}_tokens" for line in _LINES),
    "input_audio_duration_ms",
    "output_audio_duration_ms",
    "duration_ms",
)
_ERROR_TYPES = {
    400: "invalid_request",
    401: "unauthenticated",
    403: "permission_denied",
    429: "limit_exceeded",
}


class API(SimulatedApi):
    name = "soniox"
    usual_per_day = 160

    oldest_start: timedelta | None = None
    last_cursor: Blank = "null"
    unset_reference: Blank = "empty"
    sends_unlisted_fields = True
    """Those that real replies have, and the reference page does not."""
    agent_text_is_in_input_cost = True
    daily_duration_cost = Decimal(0)
    """In the summary of each day with usage, and in no log entry."""

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {("GET", "/v1/usage-logs"): self._logs, ("GET", "/v1/usage/summary"): self._summary}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        [model] = rng.choices(list(_PRICES), (5, 4, 2))
        speaks = model.startswith("tts")
        millis = int(rng.lognormvariate(11.6 if speaks else 13.7, 0.55))
        audio, text = millis // 120, millis // 240
        tokens = (text, 0, 0, audio) if speaks else (rng.randrange(400), audio, text, 0)
        costs = [
            n * Decimal(price) / 10**6 for n, price in zip(tokens, _PRICES[model], strict=True)
        ]
        [customer] = rng.choices(CUSTOMERS, CUSTOMER_SHARES)
        is_unset = rng.random() < 0.06
        reference = "client_reference_id"
        unlisted = self._unlisted_fields(model, millis, rng)
        agent = Decimal(unlisted.get("input_agent_text_cost_usd", 0))
        input_cost = sum(costs[:2]) + agent * self.agent_text_is_in_input_cost
        duration_cost = Decimal(unlisted.get("duration_cost_usd", 0))
        return {
            "uuid": random_uuid(rng),
            "request_scope": "api",
            **(_blank(reference, self.unset_reference) if is_unset else {reference: customer}),
            "model": model,
            "start_time": stamp(
                at - timedelta(milliseconds=millis // (9 if "async" in model else 1))
            ),
            "end_time": stamp(at),
            **{f"{line}_tokens": n for line, n in zip(_LINES, tokens, strict=True)},
            "input_audio_duration_ms": 0 if speaks else millis,
            "output_audio_duration_ms": millis if speaks else 0,
            "cost_usd": f"{input_cost + sum(costs[2:]) + duration_cost:.10f}",
            "input_cost_usd": f"{input_cost:.10f}",
            "output_cost_usd": f"{sum(costs[2:]):.10f}",
            **{
                f"{line}_cost_usd": f"{cost:.10f}" for line, cost in zip(_LINES, costs, strict=True)
            },
            **unlisted,
        }

    def _unlisted_fields(self, model: str, millis: int, rng: random.Random) -> Record:
        session = millis + rng.randrange(4000) if model.startswith("stt-rt") else 0
        fields: Record = {
            "duration_ms": session,
            "duration_cost_usd": f"{session * _SESSION_PRICE:.10f}",
        }
        if session and (tokens := max(0, rng.randrange(-600, 600))):
            fields["input_agent_text_tokens"] = tokens
            fields["input_agent_text_cost_usd"] = f"{tokens * _AGENT_TEXT_PRICE:.10f}"
        return fields if self.sends_unlisted_fields else {}

    def error(self, status: int, message: str, kind: str | None = None) -> Rejection:
        kind = kind or _ERROR_TYPES.get(status, "internal_error")
        is_validation = kind == "invalid_request"
        detail = {"error_type": "value_error", "location": "query.payload", "message": message}
        body = {
            "status_code": status,
            "error_type": kind,
            "message": "The request failed validation." if is_validation else message,
            "validation_errors": [detail] if is_validation else [],
            "request_id": uuid_of(message),
            "more_info": f"https://soniox.com/docs/api-reference/errors#{kind.replace('_', '-')}",
        }
        return Rejection(body, status)

    def _logs(self, request: Request, usage: Usage) -> Any:
        start, end = self._window(request, longest_days=31)
        if self.oldest_start and start < self.now() - self.oldest_start:
            raise self.error(400, f"start_time is more than {self.oldest_start.days} days ago.")
        limit = whole_number(request.param("limit", "1000"), 1, 1000)
        sort = request.param("sort", "end_time_asc")
        if limit is None or sort not in ("end_time_asc", "end_time_desc"):
            raise self.error(400, "limit must be 1 to 1000, and sort a known order.")
        query, descending = [stamp(start), stamp(end), sort], sort == "end_time_desc"

        ranked = [([at.timestamp(), str(r.get("uuid"))], r) for at, r in usage.between(start, end)]
        ranked.sort(key=lambda entry: entry[0], reverse=descending)
        if cursor := request.param("cursor"):
            if not (sealed := from_token(cursor)):
                raise self.error(400, "The cursor is invalid.", "invalid_cursor")
            if sealed[0] != query:
                raise self.error(400, "cursor does not match start_time, end_time and sort.")
            after = sealed[1]
            ranked = [e for e in ranked if (e[0] < after if descending else e[0] > after)]
        paging = _blank("next_page_cursor", self.last_cursor)
        if len(ranked) > limit:
            paging = {"next_page_cursor": to_token(query, ranked[limit - 1][0])}
        return {"usage_logs": [record for _, record in ranked[:limit]], **paging}

    def _summary(self, request: Request, usage: Usage) -> Any:
        start, end = self._window(request, longest_days=366)
        by_day = {
            since.date(): [r for _, r in usage.between(since, until)]
            for since, until in buckets(start, end, "day", UTC)
        }
        models = sorted({str(r.get("model")) for records in by_day.values() for r in records})
        return {
            "total": self._entry(None, by_day),
            "models": [self._entry(m, by_day) for m in models],
        }

    def _entry(self, model: str | None, by_day: dict[date, list[Record]]) -> Record:
        days = [[r for r in day if model in (None, r.get("model"))] for day in by_day.values()]
        duration = [self.daily_duration_cost if day and not model else Decimal(0) for day in days]
        costs: dict[str, list[Any]] = {
            name: [sum(Decimal(r.get(name) or 0) for r in day) for day in days] for name in _COSTS
        }
        for name in ("cost_usd", "duration_cost_usd"):
            costs[name] = [a + b for a, b in zip(costs[name], duration, strict=True)]
        counts = {name: [sum(r.get(name, 0) for r in day) for day in days] for name in _MEASURES}
        counts |= {"num_requests": [len(day) for day in days]}
        entry: Record = {"model": model, "days": [str(day) for day in by_day]}
        for name, amounts in costs.items():
            entry |= {name: [f"{a:.10f}" for a in amounts], f"total_{name}": f"{sum(amounts):.10f}"}
        for name, numbers in counts.items():
            entry |= {name: numbers, f"total_{name}": sum(numbers)}
        return entry

    def _window(self, request: Request, longest_days: int) -> tuple[datetime, datetime]:
        start, end = zoned_time(request.param("start_time")), zoned_time(request.param("end_time"))
        if not start or not end or start.utcoffset() or end.utcoffset():
            raise self.error(400, "start_time and end_time must be ISO 8601 timestamps in UTC.")
        if end <= start:
            raise self.error(400, "end_time must be after start_time.")
        if end - start > timedelta(days=longest_days):
            raise self.error(400, f"The period asked for must not exceed {longest_days} days.")
        return start, end


def _blank(name: str, how: Blank) -> Record:
    return {} if how == "absent" else {name: None if how == "null" else ""}
