"""Supertone: minutes of generated audio, in hourly buckets. It reports no cost."""

from typing import Unpack

import dlt
from dlt.extract import DltResource

from ..common.core.times import DAY, HOUR
from ..common.incremental.feed import Feed
from ..common.interface.dlt_source import NothingInjected, SourceOptions, resources
from ..common.interface.provider import Balance, Provider
from ..common.records.columns import exact_number
from ..common.transport.http import Api
from . import buckets, usage, voices

__all__ = ["supertone_source"]


def _balance(api: Api) -> Balance | None:
    credits = exact_number(api.get("/v1/credits").get("balance"))
    return None if credits is None else Balance(credits, "credits")


PROVIDER = Provider(
    name="supertone",
    base_url="https://supertoneapi.com",
    api_paths=(buckets.PATH,),
    key_variable="SUPERTONE_API_KEY",
    auth=lambda key: {"x-sup-api-key": key},
    feeds=(Feed(buckets.USAGE, usage.read, step=HOUR, extra_tables=(voices.VOICES,)),),
    probe=buckets.probe,
    audit=voices.audit,
    meters={"generated_audio": "seconds"},
    balance=_balance,
    lookback=DAY,
)


@dlt.source(name="supertone", spec=NothingInjected)
def supertone_source(**options: Unpack[SourceOptions]) -> list[DltResource]:
    """Loads `supertone_usage` and `supertone_voices`. Options override `[sources.supertone]`."""
    return resources(PROVIDER, options)
