import math
import random
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.traffic import random_uuid, uuid_of
from ..common.wire import Rejection, Request, stamp, whole_number

_SORTS = ("id", "created_at", "eur_cents_charged", "credits_charged", "units")
_CENTS_PER_UNIT = {"forecast": 45, "drivers": 3, "alerts": 2}


class API(SimulatedApi):
    """Ids rise with time. To play one that commits out of order, pass `id` to `add`."""

    name = "sybilion"
    usual_per_day = 22

    issues_refunds = False
    omits_nulls = False
    balance_eur_cents = 48_215
    _last_id = 0

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {("GET", "/api/v1/usage"): self._usage, ("GET", "/api/v1/me"): self._me}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        # From the time, so that a day's events have the same ids however many days are seeded.
        self._last_id = max(self._last_id + 2, int(at.timestamp()) - 1_500_000_000)
        [endpoint] = rng.choices(list(_CENTS_PER_UNIT), (4, 4, 2))
        units = 1 if endpoint == "forecast" else rng.randint(4, 12)
        is_refund = rng.random() < 0.05 and self.issues_refunds
        cents = units * _CENTS_PER_UNIT[endpoint] * (-1 if is_refund else 1)
        record = {
            "id": self._last_id,
            "endpoint": endpoint,
            "units": units,
            "credits_charged": cents,
            "eur_cents_charged": cents,
            "created_at": stamp(at),
            "async_job_id": random_uuid(rng) if endpoint == "forecast" else None,
        }
        return {k: v for k, v in record.items() if v is not None or not self.omits_nulls}

    def error(self, status: int, message: str) -> Rejection:
        return Rejection({"error": message, "trace_id": uuid_of(message)}, status)

    def _usage(self, request: Request, usage: Usage) -> Any:
        page = whole_number(request.param("page", "1"), 1)
        limit = whole_number(request.param("limit", "50"), 1, 200)
        sort, order = request.param("sort") or "id", request.param("order", "desc")
        if not page or not limit or sort not in _SORTS or order not in ("asc", "desc"):
            raise self.error(400, "invalid query parameter")
        entries = list(usage.entries)
        if sort != "id":
            random.Random(page).shuffle(entries)  # ties have no order of their own
        entries.sort(
            key=lambda entry: entry[0] if sort == "created_at" else entry[1][sort],
            reverse=order == "desc",
        )
        return {
            "usage_events": [record for _, record in entries[(page - 1) * limit : page * limit]],
            "pagination": {
                "page": page,
                "limit": limit,
                "total": len(entries),
                "total_pages": math.ceil(len(entries) / limit),
                "sort": sort,
                "order": order,
            },
        }

    def _me(self, request: Request, usage: Usage) -> Any:
        return {
            "user_id": uuid_of(usage.key),
            "role": "user",
            "balance_eur_cents": self.balance_eur_cents,
            "available_eur_cents": self.balance_eur_cents - 45,
            "api_usage_tier": 2,
            "euro_tranches": [],
            "has_ever_paid": True,
            "lifetime_paid_cents": 250_000,
            "payment_count": 5,
        }
