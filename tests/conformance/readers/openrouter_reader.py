"""Reads the simulator with OpenRouter's SDK. Runs where Usagehouse is not installed."""

import json
from datetime import datetime, timedelta

import httpx
from openrouter import OpenRouter
from openrouter.errors import BadRequestResponseError, ForbiddenResponseError

DAY = timedelta(days=1)


def read(url: str, key: str, start: datetime, end: datetime, inference_key: str) -> dict:
    replies = []
    with httpx.Client(event_hooks={"response": [replies.append]}, trust_env=False) as http:

        def connect(api_key):
            # Without `retry_config=None` it tries a 5xx again for an hour.
            return OpenRouter(api_key, server_url=f"{url}/api/v1", client=http, retry_config=None)

        sdk, by_day, refused = connect(key), [], {}
        for day in (str((start + n * DAY).date()) for n in range((end - start).days)):
            try:
                request = {"date_": day, "group_by": "workspace"}
                by_day += sdk.analytics.get_user_activity(request=request).data
            except BadRequestResponseError as error:
                refused[day] = error.data.error.message
        at_once = sdk.analytics.get_user_activity().data
        totals = sdk.analytics.query_analytics(
            metrics=["credits_usage", "byok_usage", "request_count"],
            granularity="day",
            time_range={"start": start, "end": end},
        )
        # The SDK checks the envelope, and its type for a row has no fields.
        total_rows = json.loads(replies[-1].text)["data"]["data"]
        try:
            inference = connect(inference_key).credits.get_credits()
        except ForbiddenResponseError as error:
            inference = error.data.error.code
        return {
            "by_day": [row.model_dump(by_alias=True) for row in by_day],
            "at_once": [row.model_dump(by_alias=True) for row in at_once],
            "refused": refused,
            "totals": total_rows,
            "about_totals": totals.data.metadata.model_dump(),
            "credits": sdk.credits.get_credits().data.model_dump(),
            "inference": inference,
        }
