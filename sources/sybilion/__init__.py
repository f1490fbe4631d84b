"""Sybilion: one event per charge, in euro cents."""

from typing import Unpack

import dlt
from dlt.extract import DltResource

from ..common.incremental.feed import Feed
from ..common.interface.dlt_source import NothingInjected, SourceOptions, resources
from ..common.interface.provider import Balance, Provider
from ..common.records.columns import exact_number
from ..common.transport.http import Api
from . import events

__all__ = ["sybilion_source"]


def _balance(api: Api) -> Balance | None:
    cents = exact_number(api.get("/api/v1/me").get("balance_eur_cents"))
    return None if cents is None else Balance(cents.scaleb(-2), "EUR")


PROVIDER = Provider(
    name="sybilion",
    base_url="https://api.sybilion.dev",
    api_paths=(events.PATH,),
    key_variable="SYBILION_API_TOKEN",
    auth=lambda key: {"authorization": f"Bearer {key}"},
    feeds=(Feed(events.USAGE_EVENTS, events.read),),
    probe=events.probe,
    audit=events.audit,
    meters={"billed_units": "units"},
    currency="EUR",
    balance=_balance,
    history=None,
)


@dlt.source(name="sybilion", spec=NothingInjected)
def sybilion_source(**options: Unpack[SourceOptions]) -> list[DltResource]:
    """Loads `sybilion_usage_events`. Options override `[sources.sybilion]`."""
    return resources(PROVIDER, options)
