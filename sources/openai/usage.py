"""GET /v1/organization/usage/*: the same activity as the costs, and so never in the ledger."""

from collections.abc import Iterator

from ..common import (
    COUNT, FLAG, TEXT, Event, Notice, ReadContext, Report, Span, Spans, daily_table, errors,
    restated_days,
)  # fmt: skip
from .buckets import report

_BY_MODEL = ("project_id", "model")
_GROUPINGS = {
    **dict.fromkeys(("completions", "decisions"), (*_BY_MODEL, "batch", "service_tier")),
    **dict.fromkeys(("embeddings", "moderations", "web_search_calls"), _BY_MODEL),
    **dict.fromkeys(("audio_speeches", "audio_transcriptions"), _BY_MODEL),
    "images": (*_BY_MODEL, "size", "source"),
    **dict.fromkeys(
        ("file_search_calls", "code_interpreter_sessions", "vector_stores"), ("project_id",)
    ),
}
_TOKENS = (
    *("input", "output", "input_uncached", "input_cached"),
    *("input_cache_write", "input_cache_write_30m", "input_cache_write_12h"),
    *(
        f"{side}_{medium}"
        for side in ("input", "input_cached", "output")
        for medium in ("text", "audio", "image")
    ),
)

USAGE = daily_table(
    "openai_usage",
    {
        **dict.fromkeys(("object", "project_id", "model", "service_tier", "size", "source"), TEXT),
        "batch": FLAG,
        **{f"{kind}_tokens": COUNT for kind in _TOKENS},
        **dict.fromkeys(("num_model_requests", "num_requests", "num_sessions"), COUNT),
        **dict.fromkeys(("images", "characters", "seconds", "usage_bytes"), COUNT),
    },
    part="report",
)


def read(context: ReadContext, due: Spans) -> Iterator[Event]:
    missing: set[str] = set()

    def fetch(window: Span) -> Iterator[Report]:
        for name in (name for name in _GROUPINGS if name not in missing):
            try:
                yield report(
                    context.api, f"usage/{name}", USAGE, window, _GROUPINGS[name], report=name
                )
            except errors.AccountUnusable as error:
                # The costs show whether the key is good. Not every organization has every report.
                if error.status not in (403, 404):
                    raise
                missing.add(name)

    yield from restated_days(context, due, fetch)
    if missing:
        yield Notice(f"These usage reports are not available: {', '.join(sorted(missing))}.")
