import operator
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from http import HTTPStatus
from typing import Any, Literal
from zoneinfo import ZoneInfo

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS, random_uuid, uuid_of
from ..common.wire import Rejection, Reply, Request, whole_number, zoned_time

ASSISTANTS = tuple(uuid_of(f"assistant {name}") for name in CUSTOMERS[:3])
_ORGANIZATION, _NUMBER = uuid_of("organization"), uuid_of("number")

_TESTS = {"Ge": operator.ge, "Gt": operator.gt, "Le": operator.le, "Lt": operator.lt}
_BOUNDS = {f"{field}{test}" for field in ("createdAt", "updatedAt") for test in _TESTS}
_FILTERS = {"id", "assistantId", "phoneNumberId"}
_GROUPS = {"type", "assistantId", "endedReason", "status"}
_SUM, _COUNT = ("sum", "cost"), ("count", "id")
_LINK = "https://example.invalid/PRIVATE"
_PRIVATE: Record = {
    **{name: f"PRIVATE {name}" for name in ("transcript", "summary", "name")},
    **dict.fromkeys(("recordingUrl", "stereoRecordingUrl", "webCallUrl"), _LINK),
    **{name: {"number": "PRIVATE number"} for name in ("customer", "destination", "phoneNumber")},
    "messages": [{"role": "user", "message": "PRIVATE speech", "secondsFromStart": 1}],
    "analysis": {"summary": "PRIVATE summary"},
    "artifact": {"transcript": "PRIVATE transcript", "logUrl": _LINK},
    "assistantOverrides": {"variableValues": {"caller": "PRIVATE name"}},
    "assistant": {"server": {"url": _LINK, "headers": {"x-secret": "PRIVATE secret"}}},
    "monitor": {"listenUrl": _LINK, "controlUrl": _LINK},
    "transport": {"provider": "daily", "callUrl": _LINK},
    "phoneCallProviderDetails": {"sbcCallId": "PRIVATE id"},  # the spec lacks it
}
_UNCONNECTED: Record = dict.fromkeys(("startedAt", "endedAt", "costs"))
_UNCONNECTED |= {"cost": Decimal(0), "endedReason": "customer-did-not-answer"}


class API(SimulatedApi):
    """A record is a call as it is sent, less its private fields. One that is None is left out."""

    name = "vapi"
    usual_per_day = 15
    public_key = "simulated-vapi-public-key"

    history_days: int | None = 14
    """Counted back from this moment, not from midnight. Analytics forgets nothing."""
    newest_first = True
    """So in real replies. The spec is silent."""
    end_is_inclusive = True
    """In analytics."""
    values_are_strings = True
    """In analytics, as a database sends its sums and counts."""
    date_has_time = False
    """In analytics."""
    analytics_success: Literal[200, 201] = 201
    totals_status: int | None = None
    """Such as 403 or 404, in place of analytics."""

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {("GET", "/call"): self._list, ("POST", "/analytics"): self._analytics}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        return _billed(at, rng) | (_UNCONNECTED if rng.random() < 0.08 else {})

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """Always a call that connected, unless the fields say otherwise."""
        return super().add(at, key, **_billed(at, self._rng) | fields)

    def error(self, status: int, message: str | list[str]) -> Rejection:
        if status == 401:
            message = "Invalid Key. Hot tip, you may be using the private key instead of the "
            message += "public key, or vice versa."
        body = {"message": message, "error": HTTPStatus(status).phrase, "statusCode": status}
        return Rejection(body, status)

    def serve(self, request: Request, handler: Handler) -> Reply:
        reply = super().serve(request, handler)
        if request.method == "POST" and reply.status == 200:
            reply.status = self.analytics_success
        return reply

    def _list(self, request: Request, usage: Usage) -> Any:
        if unknown := sorted(request.query.keys() - _BOUNDS - _FILTERS - {"limit"}):
            raise self.error(400, [f"property {name} should not exist" for name in unknown])
        if not (limit := whole_number(request.param("limit", "100"), 1, 1000)):
            raise self.error(400, ["limit must be a number from 1 to 1000"])
        oldest = None if self.history_days is None else self.now() - timedelta(self.history_days)
        calls = [(at, call) for at, call in _calls(usage) if not oldest or at >= oldest]
        for name in sorted(_BOUNDS & request.query.keys()):
            bound, test = self._time(name, request.param(name)), _TESTS[name[-2:]]
            if name.startswith("createdAtG") and oldest and bound < oldest:
                covered = f"the last {self.history_days} days of call history"
                raise self.error(400, f"Your subscription plan only covers {covered}")
            calls = [(at, c) for at, c in calls if test(zoned_time(c.get(name[:-2])) or at, bound)]
        wanted = {name: request.param(name) for name in _FILTERS & request.query.keys()}
        calls = [(at, call) for at, call in calls if wanted.items() <= call.items()]
        random.Random(str(request.query)).shuffle(calls)  # nothing orders calls of one moment
        calls.sort(key=lambda entry: entry[0], reverse=self.newest_first)
        return [
            _PRIVATE | {"costBreakdown": {"total": call.get("cost", 0)}} | call
            for _, call in calls[:limit]
        ]

    def _analytics(self, request: Request, usage: Usage) -> Any:
        if self.totals_status:
            raise self.error(self.totals_status, "Analytics is not available.")
        try:
            return [self._answer(query, usage) for query in request.json()["queries"]]
        except (ValueError, TypeError, KeyError) as error:
            raise self.error(400, [f"queries is invalid: {error}"]) from None

    def _answer(self, query: Record, usage: Usage) -> Record:
        span, by = query["timeRange"], query.get("groupBy", [])
        start, end = (self._time(edge, span[edge]) for edge in ("start", "end"))
        zone = UTC if span.get("timezone", "UTC") == "UTC" else ZoneInfo(span["timezone"])
        asked = {
            o.get("alias") or o["operation"] + o["column"].title(): (o["operation"], o["column"])
            for o in query["operations"]
        }
        is_played = set(asked.values()) <= {_SUM, _COUNT} and set(by) <= _GROUPS
        if not asked or not is_played or query["table"] != "call" or span["step"] != "day":
            raise ValueError("unknown table, step, operation or group")
        groups = defaultdict(list)
        for _, call in _calls(usage):
            at = zoned_time(call.get("createdAt"))
            if at and (start <= at < end or (at == end and self.end_is_inclusive)):
                groups[at.astimezone(zone).date(), *map(call.get, by)].append(call)
        result = []
        for (day, *labels), calls in groups.items():
            row: Record = {"date": f"{day}T00:00:00.000Z" if self.date_has_time else str(day)}
            for alias, operation in asked.items():
                value = sum(c.get("cost", 0) for c in calls) if operation == _SUM else len(calls)
                row[alias] = str(value) if self.values_are_strings else value
            result.append(row | dict(zip(by, labels, strict=True)))
        return {"name": query["name"], "timeRange": {"timezone": "UTC"} | span, "result": result}

    def _time(self, name: str, text: object) -> datetime:
        if not (moment := zoned_time(text) or zoned_time(f"{text}T00:00Z")):
            raise self.error(400, [f"{name} must be a valid ISO 8601 date string"])
        return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def _calls(usage: Usage) -> Iterator[tuple[datetime, Record]]:
    """Each with its `createdAt`."""
    for at, record in usage.entries:
        call = {name: value for name, value in record.items() if value is not None}
        yield zoned_time(call.get("createdAt")) or at, call


def _billed(at: datetime, rng: random.Random) -> Record:
    millis, is_web = rng.randrange(20_000, 240_000), rng.random() < 0.3
    started = at + timedelta(milliseconds=rng.randrange(500, 9_000))
    ended = started + timedelta(milliseconds=millis)
    return {
        "id": random_uuid(rng),
        "orgId": _ORGANIZATION,
        "type": "webCall" if is_web else rng.choice(("inboundPhoneCall", "outboundPhoneCall")),
        "status": "ended",
        "endedReason": rng.choice(("customer-ended-call", "assistant-ended-call")),
        "assistantId": rng.choices(ASSISTANTS, CUSTOMER_SHARES[:3])[0],
        "phoneNumberId": None if is_web else _NUMBER,
        "createdAt": _stamp(at),
        "startedAt": _stamp(started),
        "endedAt": _stamp(ended),
        "updatedAt": _stamp(ended + timedelta(seconds=rng.randrange(3, 8))),
        **_priced(_lines(millis, is_web, rng)),
    }


def _lines(millis: int, is_web: bool, rng: random.Random) -> list[Record]:
    """At made-up prices."""

    def line(kind: str, quantity: Decimal | int, price: str, **fields: Any) -> Record:
        return {"type": kind, "cost": quantity * Decimal(price), **fields}

    def thought(kind: str, model: str, prompt: int, price: str, **fields: Any) -> Record:
        fields |= {"promptTokens": prompt, "completionTokens": (completion := prompt // 20)}
        engine = {"provider": "openai", "model": model}
        return line(kind, prompt + 4 * completion, price, model=engine, **fields)

    minutes, characters = round(Decimal(millis) / 60_000, 4), millis // 90
    ears = {"provider": "deepgram", "model": "nova-3"}
    voice = {"provider": "11labs", "model": "eleven_flash_v2_5", "voiceId": "PRIVATE voice"}
    voice_price = "0" if rng.random() < 0.15 else "0.00005"  # free on the customer's own key
    lines = [
        line("vapi", minutes, "0.05", minutes=minutes, subType="normal"),
        line("transcriber", minutes, "0.010324166667", minutes=minutes, transcriber=ears),
        line("voice", characters, voice_price, characters=characters, voice=voice),
        thought("model", "gpt-4.1", millis // 15, "0.000002", cachedPromptTokens=millis // 60),
        thought("analysis", "gpt-5-mini", millis // 300, "2.5E-7", analysisType="summary"),
        thought("analysis", "gpt-5-mini", millis // 140, "2.5E-7", analysisType="structuredData"),
    ]
    if is_web:  # whose `minutes` are really milliseconds
        lines.append(line("transport", minutes, "0.00114", minutes=millis, provider="daily"))
    elif rng.random() < 0.3:
        tokens = {"promptTextTokens": 900, "promptAudioTokens": 160}
        tokens |= {"completionTextTokens": 20, "completionAudioTokens": 0}
        engine = {"provider": "google", "model": "gemini-2.5-flash"}
        lines.append(line("voicemail-detection", 1080, "1E-7", provider="google", model=engine))
        lines[-1] |= tokens
    rng.shuffle(lines)
    return lines


def _priced(lines: list[Record]) -> Record:
    return {"cost": round(sum((line["cost"] for line in lines), Decimal(0)), 4), "costs": lines}


def _stamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
