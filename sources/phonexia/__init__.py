"""Phonexia: self-hosted, with all-time counters. Usage is the rise between two snapshots."""

from typing import Unpack

import dlt
from dlt.extract import DltResource

from ..common.incremental.feed import Feed
from ..common.interface.dlt_source import NothingInjected, SourceOptions, resources
from ..common.interface.provider import Provider
from . import counters

__all__ = ["phonexia_source"]

PROVIDER = Provider(
    name="phonexia",
    base_url=None,
    api_paths=(counters.PATH,),
    key_variable=None,
    auth=lambda key: {"authorization": f"Bearer {key}"},  # only for a gateway in front of it
    feeds=(
        Feed(
            counters.CONSUMPTIONS,
            counters.read,
            extra_tables=(counters.EMPTY_SNAPSHOTS,),
            has_history=False,
        ),
    ),
    probe=counters.fetch,
    audit=counters.audit,
    meters={"processed_audio": "seconds"},
)


@dlt.source(name="phonexia", spec=NothingInjected)
def phonexia_source(**options: Unpack[SourceOptions]) -> list[DltResource]:
    """Adds a snapshot to `phonexia_consumptions`. Options override `[sources.phonexia]`."""
    return resources(PROVIDER, options)
