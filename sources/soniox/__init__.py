"""Soniox: one log entry, with its cost, per request."""

from typing import Unpack

import dlt
from dlt.extract import DltResource

from ..common.incremental.feed import Feed
from ..common.interface.dlt_source import NothingInjected, SourceOptions, resources
from ..common.interface.provider import Provider
from . import logs, summary

__all__ = ["soniox_source"]

PROVIDER = Provider(
    name="soniox",
    base_url="https://api.soniox.com",
    api_paths=(logs.PATH,),
    key_variable="SONIOX_API_KEY",
    auth=lambda key: {"authorization": f"Bearer {key}"},
    feeds=(Feed(logs.USAGE_LOGS, logs.read),),
    probe=logs.probe,
    audit=summary.audit,
    meters={
        "input_text": "tokens",
        "input_audio": "tokens",
        "input_agent_text": "tokens",
        "output_text": "tokens",
        "output_audio": "tokens",
        "input_audio_time": "seconds",
        "output_audio_time": "seconds",
        "session_time": "seconds",
        "other": "requests",
    },
    currency="USD",
)


@dlt.source(name="soniox", spec=NothingInjected)
def soniox_source(**options: Unpack[SourceOptions]) -> list[DltResource]:
    """Loads `soniox_usage_logs`. Options override `[sources.soniox]`."""
    return resources(PROVIDER, options)
