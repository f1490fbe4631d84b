"""Reads Anthropic's two pairs of reports with its own SDK, where Usagehouse is not installed."""

from datetime import datetime, timedelta

from anthropic import Anthropic

_BY_MODEL = ["workspace_id", "model", "service_tier"]
_LONGEST = timedelta(days=31)


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    # Strict validation makes the SDK check each reply against the vendor's own types.
    with Anthropic(api_key=key, base_url=url, _strict_response_validation=True) as sdk:
        analytics = sdk.beta.organization.analytics
        by_part = [*_BY_MODEL, "cost_type", "token_type"]
        by_description = ["workspace_id", "description"]
        workspaces = sdk.organization.workspaces.list(include_archived=True, include_default=True)
        return {
            "organization": sdk.organization.retrieve().to_dict(mode="json"),
            "workspaces": {workspace.id: workspace.name for workspace in workspaces},
            "analytics": {
                "cost": list(_analytics(analytics.cost, "cost", by_part, start, end)),
                "usage": list(_analytics(analytics.usage, "usage", _BY_MODEL, start, end)),
            },
            "legacy": {
                "cost": list(_legacy(sdk, "cost_report", by_description, start, end)),
                "usage": list(_legacy(sdk, "usage_report/messages", _BY_MODEL, start, end)),
            },
        }


def _analytics(report, measures, group_by, start, end):
    while start < end:
        items = report.list(
            starting_at=start,
            ending_at=min(end, start + _LONGEST),
            time_bucket_width="1d",
            group_by=group_by,
            order_by="time",
            order="asc",
            limit=100,
        )
        for item in items:
            group = {name: getattr(item.group, name) for name in group_by}
            day = item.starting_at.date().isoformat()
            yield {"day": day, **group, **getattr(item, measures).to_dict(mode="json")}
        start += _LONGEST


def _legacy(sdk, path, group_by, start, end):
    """The SDK has no method for this pair."""
    query = {"starting_at": start.isoformat(), "ending_at": end.isoformat(), "limit": 31}
    query |= {"bucket_width": "1d", "group_by": group_by}
    while True:
        page = sdk.get(f"/v1/organizations/{path}", cast_to=object, options={"params": query})
        for bucket in page["data"]:
            yield from ({"day": bucket["starting_at"][:10], **row} for row in bucket["results"])
        if not page["has_more"]:
            return
        query["page"] = page["next_page"]
