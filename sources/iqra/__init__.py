"""Iqra: usage history and daily counts, in either of the two forms that its API may take."""

from ..common import Feed, Provider, dlt_source, key_header, times
from . import counts, history, totals

PROVIDER = Provider(
    name="iqra",
    base_url="https://app.iqra.bot",
    api_paths=(history.PATH, counts.PATH),
    key_variable="IQRA_API_KEY",
    auth=key_header("authorization", "Token"),
    feeds=(
        Feed(history.USAGE_HISTORY, history.read),
        Feed(counts.USAGE_COUNTS, counts.read, step=times.DAY),
    ),
    probe=history.probe,
    compare_totals=totals.compare_totals,
    compare_quickly=totals.compare_quickly,
    meters={
        "call_time": "seconds",
        "transcribed_audio": "seconds",
        "api_requests": "requests",
        "tts_characters": "characters",
        "llm_tokens": "tokens",
        "embedding_tokens": "tokens",
    },
    currency="USD",
    retention=360 * times.DAY,
)
iqra_source = dlt_source(PROVIDER)
