"""Sybilion: one event per charge, in euro cents."""

from functools import partial

from ..common import Api, Balance, Feed, Provider, dlt_source, exact_number, key_header
from . import events


def _balance(api: Api) -> Balance | None:
    cents = exact_number(api.get("/api/v1/me").get("balance_eur_cents"))
    return None if cents is None else Balance(cents.scaleb(-2), "EUR")


PROVIDER = Provider(
    name="sybilion",
    base_url="https://api.sybilion.dev",
    api_paths=(events.PATH,),
    key_variable="SYBILION_API_TOKEN",
    auth=key_header("authorization", "Bearer"),
    feeds=(Feed(events.USAGE_EVENTS, events.read, first_sync=None),),
    probe=events.probe,
    compare_totals=events.compare_totals,
    compare_quickly=partial(events.compare_totals, whole_list=False),
    meters={"billed_units": "units"},
    currency="EUR",
    balance=_balance,
)
sybilion_source = dlt_source(PROVIDER)
