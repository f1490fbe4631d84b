"""Reads OpenAI's costs, usage and projects with its own SDK, where Usagehouse is not installed."""

import json
from datetime import UTC, datetime

from openai import OpenAI

_BY_MODEL = ["project_id", "model"]
_USAGE = {
    "completions": [*_BY_MODEL, "batch", "service_tier"],
    "decisions": [*_BY_MODEL, "batch", "service_tier"],
    "embeddings": _BY_MODEL,
    "moderations": _BY_MODEL,
    "images": _BY_MODEL,
    "audio_speeches": _BY_MODEL,
    "audio_transcriptions": _BY_MODEL,
    "web_search_calls": _BY_MODEL,
    "file_search_calls": ["project_id"],
    "code_interpreter_sessions": ["project_id"],
    "vector_stores": ["project_id"],
}


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    # Strict validation makes the SDK check each reply against the vendor's own types.
    with OpenAI(admin_api_key=key, base_url=f"{url}/v1", _strict_response_validation=True) as sdk:
        organization = sdk.admin.organization
        reports = organization.usage.with_raw_response
        window = {"start_time": int(start.timestamp()), "end_time": int(end.timestamp())}
        costs = _rows(reports.costs, group_by=["project_id", "line_item"], **window)
        usage = {
            name: list(_rows(getattr(reports, name), group_by=group_by, **window))
            for name, group_by in _USAGE.items()
        }
        projects = organization.projects.list(include_archived=True, limit=100)
        return {
            "costs": [row | _exact(row) for row in costs],
            "usage": usage,
            "projects": {project.id: project.name for project in projects},
        }


def _rows(report, **query):
    while True:
        reply = report(bucket_width="1d", limit=31, **query)
        page = reply.parse()
        # The SDK's own objects hold amounts as floats.
        for bucket in json.loads(reply.text, parse_float=str)["data"]:
            day = datetime.fromtimestamp(bucket["start_time"], UTC).date().isoformat()
            yield from ({"day": day, **row} for row in bucket["results"])
        if not page.has_more:
            return
        query["page"] = page.next_page


def _exact(row):
    amount = row.get("amount") or {}
    numbers = {"amount": amount.get("value"), "quantity": row.get("quantity")}
    texts = {name: None if number is None else str(number) for name, number in numbers.items()}
    return texts | {"currency": amount.get("currency")}
