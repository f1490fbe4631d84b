import hashlib
import random
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import accumulate
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS, random_uuid
from ..common.wire import Rejection, Request, whole_number, zoned_time

TEAMS = CUSTOMERS[:3]
VERSION_1_81 = {"largest_page": 100, "sorts": False, "total_cap": None, "sends_prompts": True}
"""The attributes that make it that version."""

# The name that callers use, the provider, and made-up dollars per million prompt tokens.
_MODELS = {
    "gpt-5.2": ("smart", "openai", Decimal("1.75")),
    "claude-sonnet-4-5": ("smart", "anthropic", Decimal(3)),
    "gpt-5-mini": ("fast", "openai", Decimal("0.25")),
}
_FREE: Record = {"spend": Decimal(0)}
_NO_TOKENS = dict.fromkeys(("prompt_tokens", "completion_tokens", "total_tokens"), 0)
_ODDITIES: tuple[Record, ...] = (
    _FREE | {"cache_hit": "True"},
    _FREE | _NO_TOKENS | {"status": "failure", "call_type": "", "custom_llm_provider": ""},
    _FREE | {"model": "llama-local", "model_group": "local", "custom_llm_provider": "ollama"},
    {"team_id": "", "organization_id": None, "status": None},
    # So small that it is sent with an exponent.
    _NO_TOKENS | {"prompt_tokens": 1, "total_tokens": 1, "spend": Decimal("2.5E-7")},
)
_PRIVATE: Record = {
    "user": "PRIVATE@example.com",
    "end_user": "PRIVATE-customer@example.com",
    "request_tags": ["PRIVATE tag"],
    "metadata": {"user_api_key_user_email": "PRIVATE@example.com"},
    "requester_ip_address": "PRIVATE address",
    "api_base": "https://example.invalid/PRIVATE",
    "cache_key": "PRIVATE key",
}
_PROMPTS: Record = {
    "messages": [{"role": "user", "content": "PRIVATE prompt"}],
    "response": {"choices": [{"message": {"content": "PRIVATE answer"}}]},
    "proxy_server_request": {"messages": [{"role": "user", "content": "PRIVATE prompt"}]},
}
_FILTERS = {"api_key": "api_key", "user_id": "user", "team_id": "team_id", "model": "model"}
_PAGING = {"start_date", "end_date", "page", "page_size", "sort_by", "sort_order"}
_ERROR_TYPES = {400: "bad_request", 401: "auth_error", 403: "auth_error"}
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)( \d\d:\d\d:\d\d)?")
_MILLISECOND = timedelta(milliseconds=1)


class API(SimulatedApi):
    """A record is a row of the logs, less its private fields. Its two times are datetimes."""

    name = "litellm"
    usual_per_day = 20

    time_suffix: Literal["+00:00", "Z", ""] = "+00:00"
    """How a row's times end."""
    largest_page = 1000
    """100 in 1.81.0."""
    sorts = True
    """1.81.0 ignores `sort_order`, and sends the newest first."""
    total_cap: int | None = 10_000
    """Before 1.93.0 there is none, and no `total_is_capped`."""
    sends_prompts = False
    """1.81.0 does."""
    totals_status: int | None = None
    """Such as 403 or 404, in place of the daily totals."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        super().__init__(now)
        self.key, self.team_key = "sk-simulated-litellm-key", "sk-simulated-litellm-team-key"
        """The second gets a 200 with only the rows of the first of `TEAMS`."""
        self.accounts = dict.fromkeys((self.key, self.team_key), Usage(self.key))

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", "/spend/logs/v2"): self._logs,
            ("GET", "/user/daily/activity/aggregated"): self._totals,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        return _billed(at, rng) | (rng.choice(_ODDITIES) if rng.random() < 0.15 else {})

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """Never one of the odd requests that traffic has, unless the fields make it one."""
        return super().add(at, key, **_billed(at, self._rng) | fields)

    def error(self, status: int, message: str) -> Rejection:
        kind = _ERROR_TYPES.get(status, "internal_server_error")
        error = {"message": message, "type": kind, "param": "None", "code": str(status)}
        return Rejection({"error": error}, status)

    def _logs(self, request: Request, usage: Usage) -> Any:
        page = _in_range(request, "page", 1, 10**9)
        size = _in_range(request, "page_size", 50, self.largest_page)
        # Other filters and orders are not played, and ignoring one would give a wrong answer.
        unknown = request.query.keys() - _PAGING - _FILTERS.keys() - {"status_filter"}
        order = request.param("sort_order", "desc") if self.sorts else "desc"
        by = request.param("sort_by", "startTime")
        if unknown or order not in ("asc", "desc") or by != "startTime":
            raise self.error(400, "Invalid filter, sort_by or sort_order.")
        start, end = _time(request.param("start_date")), _time(request.param("end_date"))
        if not start or not end:
            raise self.error(400, "Invalid date format. Expected YYYY-MM-DD HH:MM:SS or YYYY-MM-DD")
        is_lesser = self.presented_key(request) == self.team_key
        if is_lesser and request.param("team_id", TEAMS[0]) != TEAMS[0]:
            raise self.error(403, "Not authorized to view this team's spend.")

        status = request.param("status_filter")
        rows = [
            (at.replace(microsecond=at.microsecond // 1000 * 1000), r)
            for at, r in self._visible(request, usage, start, end + _MILLISECOND)
            if not status or status == _outcome(r)
        ]
        # Rows of one `startTime` have another order for each page, so they repeat or are skipped.
        random.Random(f"{page} {size}").shuffle(rows)
        rows.sort(key=lambda entry: entry[0], reverse=order == "desc")
        total = min(len(rows), self.total_cap or len(rows))
        return {
            "data": [self._row(record) for _, record in rows[(page - 1) * size : page * size]],
            **{"total": total, "page": page, "page_size": size, "total_pages": -(-total // size)},
            **({"total_is_capped": total < len(rows)} if self.total_cap else {}),
        }

    def _row(self, record: Record) -> Record:
        row = _PRIVATE | (_PROMPTS if self.sends_prompts else {}) | record
        for name in ("startTime", "endTime"):
            if isinstance(moment := row.get(name), datetime):
                text = f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3]  # to the millisecond
                row[name] = text + self.time_suffix
        return row

    def _totals(self, request: Request, usage: Usage) -> Any:
        def refusal(status: int, message: str) -> Rejection:
            return Rejection({"detail": {"error": message}}, status)

        if self.totals_status:
            raise refusal(self.totals_status, "Daily activity is not available.")
        start, end = (_time(f"{request.param(f'{e}_date')} 00:00:00") for e in ("start", "end"))
        if not start or not end:
            raise refusal(400, "Please provide start_date and end_date as YYYY-MM-DD")
        if request.param("timezone", "0") != "0":  # other zones are not played
            raise refusal(400, "Unsupported timezone")
        days: dict[date, list[Record]] = defaultdict(list)
        for at, record in self._visible(request, usage, start, end + timedelta(days=1)):
            days[at.astimezone(UTC).date()].append(record)
        results = []
        for day, records in reversed(days.items()):
            metrics: Record = {"spend": _spend(records), "api_requests": len(records)}
            metrics |= {name: sum(r[name] for r in records) for name in _NO_TOKENS}
            keys = {"PRIVATE hash": {"metrics": metrics, "metadata": {"key_alias": "PRIVATE name"}}}
            results.append({"date": str(day), "metrics": metrics, "breakdown": {"api_keys": keys}})
        spend = _spend([record for records in days.values() for record in records])
        return {"results": results, "metadata": {"total_spend": spend}}

    def _visible(
        self, request: Request, usage: Usage, start: datetime, end: datetime
    ) -> list[tuple[datetime, Record]]:
        """What passes the filters, and may be seen with the key."""
        wanted = {of: request.param(name) for name, of in _FILTERS.items() if name in request.query}
        if self.presented_key(request) == self.team_key:
            wanted["team_id"] = TEAMS[0]
        return [
            (at, r)
            for at, r in usage.between(start, end)
            if not wanted or wanted.items() <= (_PRIVATE | r).items()
        ]


def _billed(at: datetime, rng: random.Random) -> Record:
    model, (group, provider, price) = rng.choice(list(_MODELS.items()))
    [team] = rng.choices(TEAMS, CUSTOMER_SHARES[:3])
    prompt, completion = rng.randrange(20_000, 120_000), rng.randrange(500, 5_000)
    start = at.replace(microsecond=at.microsecond // 1000 * 1000)
    return {
        "request_id": f"chatcmpl-{random_uuid(rng)}",
        "startTime": start,
        "endTime": start + completion * 12 * _MILLISECOND,
        **{"call_type": "acompletion", "status": "success"},
        "cache_hit": rng.choice(("False", "None")),
        "spend": (prompt + 5 * completion) * price / 10**6,
        **dict(zip(_NO_TOKENS, (prompt, completion, prompt + completion), strict=True)),
        **{"model": model, "model_group": group, "custom_llm_provider": provider},
        "api_key": hashlib.sha256(team.encode()).hexdigest(),
        **{"team_id": team, "organization_id": "org-simulated"},
    }


def _spend(records: list[Record]) -> Decimal:
    """The proxy adds it up in floats."""
    # Not `sum`, which corrects the error from Python 3.12 on.
    *_, total = accumulate((float(r["spend"]) for r in records), initial=0.0)
    return Decimal(repr(total))


def _outcome(record: Record) -> str:
    return "failure" if record.get("status") == "failure" else "success"


def _time(text: str | None) -> datetime | None:
    found = _TIME.fullmatch(text or "")
    return zoned_time(f"{found[1]}{found[2] or ' 00:00:00'}Z") if found else None


def _in_range(request: Request, name: str, default: int, most: int) -> int:
    if number := whole_number(text := request.param(name, str(default)), 1, most):
        return number
    problem = {"type": "value_error", "loc": ["query", name], "input": text}
    raise Rejection({"detail": [problem | {"msg": f"Input should be from 1 to {most}"}]}, 422)
