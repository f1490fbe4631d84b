"""Phonexia: self-hosted, with all-time counters. Usage is the rise between two snapshots."""

from ..common import Feed, Provider, dlt_source, key_header
from . import counters

PROVIDER = Provider(
    name="phonexia",
    base_url=None,
    api_paths=(counters.PATH,),
    key_variable=None,
    enabling_setting="base_url",
    auth=key_header("authorization", "Bearer"),  # only for a gateway in front of it
    feeds=(
        Feed(
            counters.CONSUMPTIONS,
            counters.read,
            extra_tables=(counters.EMPTY_SNAPSHOTS,),
            has_history=False,
        ),
    ),
    probe=counters.fetch,
    compare_totals=counters.compare_totals,
    meters={"processed_audio": "seconds"},
)
phonexia_source = dlt_source(PROVIDER)
