"""Soniox: one log entry, with its cost, per request."""

from ..common import Feed, Provider, dlt_source, key_header
from . import logs, summary

PROVIDER = Provider(
    name="soniox",
    base_url="https://api.soniox.com",
    api_paths=(logs.PATH,),
    key_variable="SONIOX_API_KEY",
    auth=key_header("authorization", "Bearer"),
    feeds=(Feed(logs.USAGE_LOGS, logs.read),),
    probe=logs.probe,
    compare_totals=summary.compare_totals,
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
soniox_source = dlt_source(PROVIDER)
