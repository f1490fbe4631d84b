"""Iqra: usage history and daily counts, in either of the two forms that its API may take."""

from typing import Unpack

import dlt
from dlt.extract import DltResource

from ..common.core.times import DAY
from ..common.incremental.feed import Feed
from ..common.interface.dlt_source import NothingInjected, SourceOptions, resources
from ..common.interface.provider import Provider
from . import counts, history

__all__ = ["iqra_source"]

PROVIDER = Provider(
    name="iqra",
    base_url="https://app.iqra.bot",
    api_paths=(history.PATH, counts.PATH),
    key_variable="IQRA_API_KEY",
    auth=lambda key: {"authorization": f"Token {key}"},
    feeds=(
        Feed(history.USAGE_HISTORY, history.read),
        Feed(counts.USAGE_COUNTS, counts.read, step=DAY),
    ),
    probe=history.probe,
    audit=counts.audit,
    meters={
        "call_time": "seconds",
        "transcribed_audio": "seconds",
        "api_requests": "requests",
        "tts_characters": "characters",
        "llm_tokens": "tokens",
        "embedding_tokens": "tokens",
    },
    currency="USD",
    remembers=360 * DAY,
)


@dlt.source(name="iqra", spec=NothingInjected)
def iqra_source(**options: Unpack[SourceOptions]) -> list[DltResource]:
    """Loads `iqra_usage_history` and `iqra_usage_counts`. Options override `[sources.iqra]`."""
    return resources(PROVIDER, options)
