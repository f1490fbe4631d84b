"""Reads the simulator with ElevenLabs' SDK. Runs where Usagehouse is not installed."""

from datetime import UTC, datetime, timedelta

from elevenlabs.client import ElevenLabs
from elevenlabs.core.api_error import ApiError

DAY = timedelta(days=1)


def read(url: str, key: str, start: datetime, end: datetime) -> dict:
    client = ElevenLabs(api_key=key, base_url=url)
    usage = client.workspace.usage

    def rows(since, until):
        try:
            return _table(usage.get_usage_by_product_over_time, "credits", since, until)
        except ApiError as error:
            if error.status_code in (401, 403, 429) or error.status_code >= 500:
                raise
        # The range reaches the day on which the workspace moved to cost billing.
        if until - since == DAY:
            return _table(usage.get_usage, "cost", since, until)
        days = (since + n * DAY for n in range((until - since).days))
        return [row for day in days for row in rows(day, day + DAY)]

    starts = (start + n * DAY for n in range(0, (end - start).days, 28))
    found = [row for since in starts for row in rows(since, min(since + 28 * DAY, end))]
    subscription = client.user.subscription.get()
    return {
        "usage": found,
        "subscription": subscription.model_dump(mode="json", exclude_none=True),
        "balance": subscription.character_limit - subscription.character_count,
    }


def _table(ask, billed_in: str, start: datetime, end: datetime) -> list[dict]:
    reply = ask(
        start_time=int(start.timestamp()) * 1000,
        end_time=int(end.timestamp()) * 1000 - 1,  # the end may be inclusive
        interval_seconds=86400,
        group_by=["product_type", "model", "fiat_currency"],
    )
    rows = [dict(zip(reply.columns, row, strict=True)) for row in reply.rows]
    for row in rows:
        day = datetime.fromisoformat(row.pop("timestamp")).replace(tzinfo=UTC).date()
        row |= {"day": str(day), "billed_in": billed_in}
    return rows
