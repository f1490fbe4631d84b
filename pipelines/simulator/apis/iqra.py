import math
import random
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.wire import Rejection, Request, from_token, stamp, to_token, whole_number, zoned_time

_USUAL_AMOUNTS = {
    "callMinutes": 6,
    "apiRequests": 14,
    "ttsCharacters": 1800,
    "sttMinutes": 5,
    "llmTokens": 7000,
    "embeddingTokens": 2200,
}
_BUSINESSES = (1017, 1042, 1108)
_CODES = {401: "INVALID_API_KEY", 429: "RATE_LIMITED"}
_TICK = timedelta(microseconds=1)


class API(SimulatedApi):
    """Set `form` before adding records: the two forms have different ones."""

    name = "iqra"
    usual_per_day = 40
    key_scheme = "Token"

    form: Literal["paged", "cursor"] = "paged"
    errors_have_status = True
    end_is_inclusive = True
    shuffles_ties = False
    largest_window = timedelta(days=90)

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        is_paged = self.form == "paged"
        return {
            ("POST", "/api/v1/user/usage/history"): self._paged if is_paged else self._by_cursor,
            ("POST", "/api/v1/user/usage/count"): self._totals if is_paged else self._counts,
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        record = {
            "id": f"{rng.getrandbits(96):024x}",
            "timestamp": stamp(at),
            "businessId": rng.choices(_BUSINESSES, (6, 3, 1))[0],
        }
        conversation, size = f"conv_{rng.getrandbits(32):08x}", rng.lognormvariate(0, 0.4)
        if self.form == "paged":
            [metric] = rng.choices(list(_USUAL_AMOUNTS), (4, 1, 2, 2, 2, 1))
            amount = size * _USUAL_AMOUNTS[metric]
            return record | {
                "metricType": metric,
                "amount": Decimal(f"{amount:.2f}") if "Minutes" in metric else round(amount),
                "metadata": {
                    "conversationId": conversation,
                    "agentId": f"agent_{rng.randrange(4)}",
                },
            }
        minutes = Decimal(round(size * 360)) / 60
        kinds = rng.choices([["PayAsYouGo"], ["Included"], ["Included", "Overage"]], (5, 3, 2))[0]
        return record | {
            "planId": "growth",
            "description": "Call usage",
            "sourceType": "Conversation",
            "sourceId": conversation,
            "consumedFeatures": [
                {
                    "featureKey": "Call_Minutes",
                    "type": kind,
                    "quantity": minutes,
                    "appliedUnitUsage": Decimal("0.02"),
                    "totalUsage": round(minutes * Decimal("0.02"), 28),
                }
                for kind in kinds
            ],
        }

    def error(self, status: int, message: str, code: str | None = None) -> Rejection:
        is_paged = self.form == "paged"
        denied = "PERMISSION_DENIED" if is_paged else "API_ACCESS_MANAGEMENT_RESTRICTION"
        code = code or {**_CODES, 403: denied}.get(status, "INVALID_REQUEST")
        body = {
            "success": False,
            "data": None,
            "code": code if is_paged else f"GetUsage:ValidateUser:{code}",
            "message": message,
        }
        has_status = status == 429 or (is_paged and self.errors_have_status)
        return Rejection(body, status if has_status else 200)

    def _paged(self, request: Request, usage: Usage) -> Any:
        body = self._body(request)
        page, size = (
            whole_number(body.get("page", 1), 1),
            whole_number(body.get("pageSize", 50), 1, 100),
        )
        by, way = body.get("sortBy", "timestamp"), body.get("sortOrder", "desc")
        if not page or not size or by not in ("timestamp", "amount", "businessId"):
            raise self.error(400, "page, pageSize or sortBy is invalid.")
        if body.get("metricType") not in (None, *_USUAL_AMOUNTS):
            raise self.error(400, "Unknown metric type.", "INVALID_METRIC_TYPE")
        entries = usage.entries
        if "startDate" in body or "endDate" in body:
            entries = usage.between(*self._range(body, self.end_is_inclusive))
        filters = {name: body[name] for name in ("businessId", "metricType") if name in body}
        entries = [e for e in entries if all(e[1].get(k) == v for k, v in filters.items())]
        if self.shuffles_ties:
            self._rng.shuffle(entries)
        entries.sort(key=lambda e: e[0] if by == "timestamp" else e[1][by], reverse=way == "desc")
        paging = {"page": page, "pageSize": size, "totalItems": len(entries)}
        return _success(
            items=[record for _, record in entries[(page - 1) * size : page * size]],
            pagination=paging | {"totalPages": math.ceil(len(entries) / size)},
        )

    def _by_cursor(self, request: Request, usage: Usage) -> Any:
        body = self._body(request)
        if not (limit := whole_number(body.get("limit", 10), 1, 100)):
            raise self.error(400, "limit must be 1 to 100.", "INVALID_LIMIT")
        businesses = body.get("businessIds")
        ranked = [
            ([at.timestamp(), str(record.get("id"))], record)
            for at, record in usage.entries
            if not businesses or record["businessId"] in businesses
        ]
        ranked.sort(key=lambda entry: entry[0], reverse=True)
        if after := from_token(body.get("nextCursor") or ""):  # an unreadable one means page one
            ranked = [entry for entry in ranked if entry[0] < after]
        has_more = len(ranked) > limit
        return _success(
            items=[record for _, record in ranked[:limit]],
            nextCursor=to_token(*ranked[limit - 1][0]) if has_more else None,
            hasNextPage=has_more,
            totalCount=0,
        )

    def _totals(self, request: Request, usage: Usage) -> Any:
        body = self._body(request)
        totals: Record = dict.fromkeys(_USUAL_AMOUNTS, 0)
        for _, record in usage.between(*self._range(body, self.end_is_inclusive)):
            if body.get("businessId") in (None, record["businessId"]):
                totals[record["metricType"]] = (
                    totals.get(record["metricType"], 0) + record["amount"]
                )
        if set(metrics := body.get("metrics") or totals) - set(totals):
            raise self.error(400, "Unknown metric type.", "INVALID_METRIC_TYPE")
        period = {"start": body["startDate"], "end": body["endDate"]}
        return _success(**{metric: totals[metric] for metric in metrics}, period=period)

    def _counts(self, request: Request, usage: Usage) -> Any:
        entries = usage.between(*self._range(self._body(request), inclusive=False))
        return _success(currentCounts=dict(Counter(record["sourceType"] for _, record in entries)))

    def _body(self, request: Request) -> Record:
        if not request.headers.get("content-type", "").startswith("application/json"):
            raise self.error(400, "The body must be JSON.")
        return dict(request.json())

    def _range(self, body: Record, inclusive: bool) -> tuple[datetime, datetime]:
        start, end = zoned_time(body.get("startDate")), zoned_time(body.get("endDate"))
        if not start or not end or start >= end:
            raise self.error(400, "startDate must be before endDate.", "INVALID_DATE_RANGE")
        if end - start > self.largest_window:
            raise self.error(400, "The range is too long.", "DATE_RANGE_TOO_LARGE")
        return start.astimezone(UTC), end.astimezone(UTC) + (_TICK if inclusive else timedelta())


def _success(**data: Any) -> Record:
    return {"success": True, "data": data}
