import math
import random
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.wire import Rejection, Reply, Request

_JOBS = (
    {"technology": "speech_to_text", "vendor": "whisper", "operation": "transcribe"},
    {"technology": "speech_to_text", "vendor": "phonexia", "operation": "transcribe"},
    {"technology": "speaker_identification", "vendor": "phonexia", "operation": "extract"},
    {"technology": "speaker_diarization", "operation": "diarize"},
    {"technology": "audio_quality_estimation"},
)
_ERROR_TYPES = {429: "request.rate-limit-exceeded", 422: "request.validation-error"}


class API(SimulatedApi):
    """A key plays a gateway that picks the server. `forget_before` plays a reinstall."""

    name = "phonexia"
    usual_per_day = 70
    needs_key = False

    whole_values = False
    units_per_second = 1

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {("GET", "/api/billing/consumptions"): self._consumptions}

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        """One job. The API only ever shows these added up."""
        return {
            "labels": rng.choices(_JOBS, (6, 3, 3, 2, 1))[0],
            "property": "processed_audio_length",
            "consumption": Decimal(f"{rng.lognormvariate(6, 0.5):.2f}"),
        }

    def error(self, status: int, message: str) -> Rejection:
        kind = _ERROR_TYPES.get(status, "internal" if status >= 500 else "request.invalid")
        return Rejection({"type": kind, "message": message, "detail": []}, status)

    def throttled(self, wait: float) -> Reply:
        reply = self.error(429, "Rate limit exceeded.").reply
        reply.headers = {
            "retry-after": f"{wait:.3f}",
            "x-ratelimit-limit": str(self.requests_per_second),
            "x-ratelimit-remaining": "0",
            "x-ratelimit-reset": str(math.ceil(self.now().timestamp() + wait)),
        }
        return reply

    def _consumptions(self, request: Request, usage: Usage) -> Any:
        groups: dict[Any, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        now = self.now()
        for job in (job for at, job in usage.entries if at <= now):
            totals = groups[tuple(sorted(job["labels"].items()))]
            totals[job["property"]] += job["consumption"] * self.units_per_second
        items = [
            {
                "labels": [
                    {"key": key, "value": value}
                    for key, value in self._rng.sample(labels, len(labels))
                ],
                "consumptions": [
                    {"property": name, "consumption": int(total) if self.whole_values else total}
                    for name, total in totals.items()
                ],
            }
            for labels, totals in groups.items()
        ]
        return {"items": items}
