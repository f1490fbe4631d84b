"""Reads the simulator with Vapi's SDK. Runs where Usagehouse is not installed."""

from datetime import datetime, timedelta

from vapi import Vapi
from vapi.core.api_error import ApiError

PAGE = 8


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    client, calls, before = Vapi(token=key, base_url=url), {}, end
    while True:
        page = client.calls.list(limit=PAGE, created_at_ge=start, created_at_lt=before)
        calls |= {call.id: call for call in page}
        if len(page) < PAGE:
            break
        before = page[-1].created_at + timedelta(milliseconds=1)  # calls can share a time

    operations = [
        {"operation": "sum", "column": "cost", "alias": "cost"},
        {"operation": "count", "column": "id", "alias": "calls"},
    ]
    span = {"start": start, "end": end, "step": "day"}
    [totals] = client.analytics.get(
        queries=[{"name": "days", "table": "call", "time_range": span, "operations": operations}]
    )
    try:
        too_old = client.calls.list(created_at_ge=start - timedelta(days=30))
    except ApiError as error:
        too_old = error.body
    return {
        # The SDK builds its objects unchecked, so they are read by its own names for the fields.
        "calls": [
            {
                "id": call.id,
                "assistant": call.assistant_id,
                "created": call.created_at.isoformat(),
                "cost": call.cost,
                "lines": [(line.type, line.cost) for line in call.costs or []],
            }
            for call in calls.values()
        ],
        "totals": totals.result,
        "too_old": too_old,
    }
