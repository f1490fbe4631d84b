import operator
import random
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import EPOCH
from ..common.traffic import CUSTOMER_SHARES, CUSTOMERS
from ..common.wire import Rejection, Request, from_token, to_token

AGENTS = tuple(f"agent_{random.Random(name).getrandbits(104):026x}" for name in CUSTOMERS[:3])

# Made-up cents a second.
_VOICE = {"retell_voice_engine": Decimal("0.0916667"), "elevenlabs_tts_03_2026": Decimal("0.07")}
_MODELS = {"gpt_5_mini": Decimal("0.0133333"), "gpt_4_1": Decimal("0.075")}
_TELEPHONY = {"us_twilio_telephony": Decimal("0.025")}
_ANALYSIS, _ANALYSIS_FEE = "gpt_5_6_terra_text_testing", Decimal("1.75")

_KEYS = {"filter_criteria", "sort_order", "limit", "pagination_key", "skip", "include_total"}
_TESTS = {"ge": operator.ge, "gt": operator.gt, "le": operator.le, "lt": operator.lt}
_LINK = "https://example.invalid/PRIVATE?Signature=PRIVATE"
_OF_ALL: Record = {
    "agent_name": "PRIVATE agent",
    "metadata": {"customer": "PRIVATE name"},
    "retell_llm_dynamic_variables": {"caller": "PRIVATE number"},
    "collected_dynamic_variables": {"address": "PRIVATE street"},
}
_OF_CALLS = _OF_ALL | {
    **dict.fromkeys(("recording_url", "public_log_url", "pcap_url"), _LINK),
    "call_analysis": {"call_summary": "PRIVATE summary", "call_successful": True},
}
_PRIVATE: dict[str, Record] = {
    "chat": _OF_ALL | {"transcript": "PRIVATE text", "chat_analysis": {"chat_summary": "PRIVATE"}},
    "web_call": _OF_CALLS | {"access_token": "PRIVATE token"},
    "phone_call": {
        **_OF_CALLS,
        **dict.fromkeys(("from_number", "to_number", "transfer_destination"), "PRIVATE number"),
        "custom_sip_headers": {"x-caller": "PRIVATE number"},
        "telephony_identifier": {"twilio_call_sid": "PRIVATE sid"},
    },
}


class API(SimulatedApi):
    """A record is an item as it is sent, less its private fields, and its `kind`: call or chat.

    A field that is None is left out. Money is in cents.
    """

    name = "retell"
    usual_per_day = 18

    range_includes_start = range_includes_end = True
    """The two ends of `bt`."""
    last_key: Literal["absent", "null"] = "absent"
    """The `pagination_key` of the last page."""

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {("POST", f"/v3/list-{k}s"): partial(self._list, k) for k in ("call", "chat")}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        if (chance := rng.random()) < 0.2:
            return _chat(at, rng)
        return _call(at, rng, is_connected=chance > 0.26)

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """A call that connected, or with `kind="chat"` a chat, whose fields are different ones."""
        record = super().add(at, key)
        record.clear()
        record |= (_chat if fields.get("kind") == "chat" else _call)(at, self._rng) | fields
        return record

    def error(self, status: int, message: str) -> Rejection:
        return Rejection({"status": "error", "message": message}, status)

    def _list(self, kind: str, request: Request, usage: Usage) -> Any:
        body = self._body(request)
        criteria, order = body.get("filter_criteria", {}), body.get("sort_order", "descending")
        tests = {field: self._test(field, wanted) for field, wanted in criteria.items()}
        sign = 1 if order == "ascending" else -1
        ranked = [
            ([sign * _millis(at), str(r.get(f"{kind}_id"))], r)
            for at, r in usage.entries
            if r["kind"] == kind
            and all(_is_number(r.get(field)) and test(r[field]) for field, test in tests.items())
        ]
        ranked.sort(key=lambda entry: entry[0])
        reply: Record = {"total": len(ranked)} if body.get("include_total") else {}

        query, limit = [kind, criteria, order], body.get("limit", 50)
        if "pagination_key" in body:
            sealed = from_token(str(body["pagination_key"]))
            if not sealed or sealed[0] != query:
                raise self.error(400, "pagination_key is invalid.")
            ranked = [entry for entry in ranked if entry[0] > sealed[1]]
        ranked = ranked[body.get("skip", 0) :]
        if has_more := len(ranked) > limit:
            reply["pagination_key"] = to_token(query, ranked[limit - 1][0])
        elif self.last_key == "null":
            reply["pagination_key"] = None
        items = [_item(record) for _, record in ranked[:limit]]
        return {"items": items, "has_more": has_more, **reply}

    def _body(self, request: Request) -> Record:
        try:
            body = request.json() if request.body else {}
        except ValueError:
            body = None
        if not isinstance(body, dict) or request.query or body.keys() - _KEYS:
            raise self.error(400, f"Send a JSON body with only: {', '.join(sorted(_KEYS))}.")
        limit, skip = body.get("limit", 50), body.get("skip", 0)
        if type(limit) is not int or type(skip) is not int or not 1 <= limit <= 1000 or skip < 0:
            raise self.error(400, "limit must be 1 to 1000, and skip 0 or more.")
        if "skip" in body and "pagination_key" in body:
            raise self.error(400, "skip and pagination_key cannot be used together.")
        if body.get("sort_order", "descending") not in ("ascending", "descending"):
            raise self.error(400, "sort_order must be ascending or descending.")
        if not isinstance(body.get("filter_criteria", {}), dict):
            raise self.error(400, "filter_criteria must be an object.")
        return body

    def _test(self, field: str, wanted: Any) -> Callable[[int], bool]:
        # Other filters are not played, and ignoring one would give a wrong answer.
        match wanted if field in ("start_timestamp", "end_timestamp") else None:
            case {"type": "range", "op": "bt", "value": [a, b]} if _is_number(a) and _is_number(b):
                above = _TESTS["ge" if self.range_includes_start else "gt"]
                below = _TESTS["le" if self.range_includes_end else "lt"]
                return lambda millis: above(millis, a) and below(millis, b)
            case {"type": "number", "op": str(op), "value": n} if op in _TESTS and _is_number(n):
                return lambda millis: _TESTS[op](millis, n)
        raise self.error(400, f"filter_criteria.{field} is invalid.")


def _item(record: Record) -> Record:
    item = {name: v for name, v in record.items() if v is not None and name != "kind"}
    return _PRIVATE.get(item.get("call_type") or record["kind"], _OF_CALLS) | item


def _call(at: datetime, rng: random.Random, is_connected: bool = True) -> Record:
    millis = rng.randrange(20_000, 180_000) * is_connected
    is_web, seconds = is_connected and rng.random() < 0.25, -(-millis // 1000)
    prices = _VOICE | dict([rng.choice(list(_MODELS.items()))]) | ({} if is_web else _TELEPHONY)
    lines = [_line(product, price, seconds) for product, price in prices.items()]
    lines.append(_line(_ANALYSIS, _ANALYSIS_FEE, 1))
    reason = rng.choice(("user_hangup", "agent_hangup"))
    if not is_web and rng.random() < 0.15:
        [(product, price)], reason = _TELEPHONY.items(), "call_transfer"
        lines.append(_line(product, price, rng.randrange(30, 300)) | {"is_transfer_leg_cost": True})
    return {
        **_begun("call", at, millis, rng),
        "call_type": "web_call" if is_web else "phone_call",
        "agent_version": rng.randrange(3),
        "call_status": "ended" if is_connected else "not_connected",
        "direction": None if is_web else rng.choice(("inbound", "outbound")),
        "duration_ms": millis,
        "disconnection_reason": reason if is_connected else "dial_no_answer",
        "call_cost": {
            **_priced(lines if is_connected else []),
            "total_duration_seconds": seconds,
            "total_duration_unit_price": sum(prices.values()) if is_connected else 0,
        },
    }


def _chat(at: datetime, rng: random.Random) -> Record:
    lines = [_line(rng.choice(list(_MODELS)), Decimal("0.35"), rng.randrange(2, 20))]
    return {
        **_begun("chat", at, rng.randrange(30_000, 600_000), rng),
        "chat_status": "ended",
        "chat_type": rng.choice(("api_chat", "sms_chat")),
        "chat_cost": _priced(lines),
    }


def _begun(kind: str, at: datetime, millis: int, rng: random.Random) -> Record:
    return {
        "kind": kind,
        f"{kind}_id": f"{kind}_{rng.getrandbits(108):027x}",
        "agent_id": rng.choices(AGENTS, CUSTOMER_SHARES[:3])[0],
        "start_timestamp": _millis(at),
        "end_timestamp": _millis(at) + millis,
    }


def _line(product: str, price: Decimal, count: int) -> Record:
    return {"product": product, "unit_price": price, "cost": price * count}


def _priced(lines: list[Record]) -> Record:
    combined = sum((line["cost"] for line in lines), Decimal(0))
    return {"product_costs": lines, "combined_cost": combined}


def _millis(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(milliseconds=1)


def _is_number(value: object) -> bool:
    return type(value) in (int, float)
