"""ElevenLabs: a workspace's credits or billed units by day, product and model, with their cost."""

from ..common import (
    Api, Balance, Feed, Provider, ReplyRules, dlt_source, exact_number, key_header, times,
)  # fmt: skip
from . import endpoints, usage


def _balance(api: Api) -> Balance | None:
    subscription = api.get("/v1/user/subscription")
    limit, used = (exact_number(subscription.get(f"character_{n}")) for n in ("limit", "count"))
    return None if limit is None or used is None else Balance(limit - used, "credits")


def _advice(status: int, body: str) -> str:
    where = "Keys are under Developers, API keys at elevenlabs.io."
    if status == 403 or "permission" in body:
        return f"Give the key the permission workspace_analytics_full_read. {where}"
    return f"The key was not accepted. A data residency host needs its own base_url. {where}"


PROVIDER = Provider(
    name="elevenlabs",
    spelling="ElevenLabs",
    base_url="https://api.elevenlabs.io",
    api_paths=tuple(endpoints.PATHS.values()),
    key_variable="ELEVENLABS_API_KEY",
    auth=key_header("xi-api-key"),
    feeds=(Feed(usage.USAGE, usage.read, step=times.DAY),),
    probe=usage.probe,
    compare_totals=usage.compare_totals,
    meters={
        "credits": "credits",
        "billed_units": "units",
        "minutes": "minutes",
        "usage_count": "requests",
    },
    balance=_balance,
    lookback=7 * times.DAY,
    replies=ReplyRules(advice=_advice),
    is_opt_in=True,
)
elevenlabs_source = dlt_source(PROVIDER)
