import random
from collections import defaultdict
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from http import HTTPStatus
from typing import Any, Literal

from ..common.api import Handler, Record, SimulatedApi, Usage
from ..common.timeframes import DAY, HOUR, midnight
from ..common.wire import Rejection, Request, from_token, to_token, whole_number, zoned_time

VOICES = {"vc7f3a91": "Mina", "vc2b8e04": "Daniel", "vc9d51c6": "Haru", "vc40e7b2": "Sofia"}
_DIMENSIONS = ("voice_id", "voice_name", "api_key", "model")
_WIDTHS = {"hour": HOUR, "day": DAY}
_REPLY_ZONE = timezone(timedelta(hours=9))
_TICK = timedelta(microseconds=1)


class API(SimulatedApi):
    name = "supertone"
    usual_per_day = 45

    masks_keys = False
    end_is_inclusive = False
    clips_edge_buckets = False
    sends_empty_buckets = False
    largest_window: timedelta | None = None
    too_large_status = 400
    last_token: Literal["null", "absent"] = "null"
    error_style: Literal["text", "statusCode", "status_code"] = "status_code"
    balance: Decimal | None = Decimal("182340.5")

    @property
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        return {
            ("GET", "/v1/usage"): self._usage,
            ("GET", "/v1/voice-usage"): self._voice_usage,
            ("GET", "/v1/credits"): lambda request, usage: {"balance": self.balance},
        }

    def make_record(self, at: datetime, rng: random.Random) -> Record:
        """One generation. The API only ever shows these added up."""
        return {
            "voice_id": rng.choices(list(VOICES), (5, 3, 2, 1))[0],
            "model": rng.choices(["sona_speech_2", "sona_speech_1"], (4, 1))[0],
            "api_key": rng.choices([self.key, "simulated-studio-key"], (5, 1))[0],
            "minutes_used": Decimal(repr(round(rng.lognormvariate(4.7, 0.5), 2) / 60)),
        }

    def presented_key(self, request: Request) -> str | None:
        return request.headers.get("x-sup-api-key")

    def error(self, status: int, message: str) -> Rejection:
        nested = {
            self.error_style: status,
            "error": HTTPStatus(status).phrase,
            "message": [message] if status == 400 else message,
        }
        body = {"status": "error", "message": message if self.error_style == "text" else nested}
        return Rejection(body, status)

    def _usage(self, request: Request, usage: Usage) -> Any:
        start, end = zoned_time(request.param("start_time")), zoned_time(request.param("end_time"))
        width = _WIDTHS.get(request.param("bucket_width") or "day")
        size = whole_number((request.param("page_size") or "10").removesuffix(".0"), 1, 20)
        breakdown = request.query.get("breakdown_type", [])
        if not start or not end or not width or not size or set(breakdown) - set(_DIMENSIONS):
            raise self.error(400, "A query parameter is missing or invalid")
        if {"voice_id", "voice_name"} <= set(breakdown):
            raise self.error(400, "voice_id and voice_name cannot be used together")
        end = end.replace(tzinfo=start.tzinfo)  # the offset of end_time is ignored
        if end <= start:
            raise self.error(400, "end_time must be after start_time")
        if self.largest_window and end - start > self.largest_window:
            raise self.error(self.too_large_status, "The request covers too much")

        query, skip = [str(start), str(end), str(width), sorted(breakdown)], 0
        if token := request.param("next_page_token"):
            if not (sealed := from_token(token)) or sealed[0] != query:
                raise self.error(400, "Invalid next_page_token")
            skip = sealed[1]
        buckets = self._buckets(usage, start, end, width)
        paging: Record = {} if self.last_token == "absent" else {"next_page_token": None}
        if skip + size < len(buckets):
            paging = {"next_page_token": to_token(query, skip + size)}
        data = [
            {
                "starting_at": since.astimezone(_REPLY_ZONE).isoformat(),
                "ending_at": until.astimezone(_REPLY_ZONE).isoformat(),
                "results": self._results(records, breakdown),
            }
            for since, until, records in buckets[skip : skip + size]
        ]
        return {"data": data, "total": len(buckets), **paging}

    def _buckets(
        self, usage: Usage, start: datetime, end: datetime, width: timedelta
    ) -> list[tuple[datetime, datetime, list[Record]]]:
        limit = end + _TICK if self.end_is_inclusive else end
        edge = start - (start - datetime(2000, 1, 1, tzinfo=start.tzinfo)) % width
        buckets = []
        while edge < limit:
            since, until = edge, edge + width
            if self.clips_edge_buckets:
                since, until = max(since, start), min(until, limit)
            records = [record for _, record in usage.between(since, until)]
            if records or self.sends_empty_buckets:
                buckets.append((since, min(until, end) if until == limit else until, records))
            edge += width
        return buckets

    def _results(self, records: list[Record], breakdown: list[str]) -> list[Record]:
        results: dict[tuple[Any, ...], Record] = {}
        for record in records:
            known = record | {"voice_name": VOICES.get(record["voice_id"])}
            shown = {name: known[name] for name in breakdown if known.get(name) is not None}
            result = results.setdefault(tuple(shown.items()), {"minutes_used": 0, **shown})
            result["minutes_used"] += record["minutes_used"]
            if self.masks_keys and "api_key" in shown:
                result["api_key"] = f"{record['api_key'][:4]}****{record['api_key'][-4:]}"
        return list(results.values())

    def _voice_usage(self, request: Request, usage: Usage) -> Any:
        try:
            first, last = (
                date.fromisoformat(request.param(n) or "") for n in ("start_date", "end_date")
            )
        except ValueError:
            raise self.error(400, "start_date and end_date must be dates") from None
        if not 0 <= (last - first).days < 30:
            raise self.error(400, "The range must be 1 to 30 days")
        minutes: dict[tuple[str, str], float] = defaultdict(float)
        for at, record in usage.between(midnight(first), midnight(last) + DAY):
            minutes[str(at.date()), record["voice_id"] or ""] += float(record["minutes_used"])
        return {
            "usages": [
                {"date": day, "voice_id": voice, "total_minutes_used": total}
                | ({"name": VOICES[voice], "language": "en"} if voice in VOICES else {})
                for (day, voice), total in minutes.items()
            ]
        }
