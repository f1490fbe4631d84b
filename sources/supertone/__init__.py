"""Supertone: minutes of generated audio, in hourly buckets. It reports no cost."""

from ..common import Api, Balance, Feed, Provider, dlt_source, exact_number, key_header, times
from . import buckets, usage, voices


def _balance(api: Api) -> Balance | None:
    credits = exact_number(api.get("/v1/credits").get("balance"))
    return None if credits is None else Balance(credits, "credits")


PROVIDER = Provider(
    name="supertone",
    base_url="https://supertoneapi.com",
    api_paths=(buckets.PATH,),
    key_variable="SUPERTONE_API_KEY",
    auth=key_header("x-sup-api-key"),
    feeds=(Feed(buckets.USAGE, usage.read, step=times.HOUR, extra_tables=(voices.VOICES,)),),
    probe=buckets.probe,
    compare_totals=voices.compare_totals,
    meters={"generated_audio": "seconds"},
    balance=_balance,
    lookback=times.DAY,
)
supertone_source = dlt_source(PROVIDER)
