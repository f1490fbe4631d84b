"""Reads the simulator with Retell's SDK. Runs where Usagehouse is not installed."""

from datetime import datetime

from retell import Retell


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    window = [int(edge.timestamp()) * 1000 for edge in (start, end)]
    criteria = {"start_timestamp": {"type": "range", "op": "bt", "value": window}}
    # Strict validation makes the SDK check each reply against the vendor's own types.
    with Retell(api_key=key, base_url=url, _strict_response_validation=True) as sdk:
        return {"call": _all(sdk.call.list, criteria), "chat": _all(sdk.chat.list, criteria)}


def _all(ask, criteria) -> dict:
    query = {"filter_criteria": criteria, "sort_order": "ascending", "limit": 10}
    page = ask(**query, include_total=True)
    items, total = list(page.items), page.total
    while page.has_more:
        page = ask(**query, pagination_key=page.pagination_key)
        items += page.items
    return {"items": [item.model_dump(exclude_none=True) for item in items], "total": total}
