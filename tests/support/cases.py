"""What each provider's table must hold, worked out from the simulator's own records."""

import hashlib
from collections import Counter
from datetime import datetime
from decimal import Decimal

from tests.support.case import Case
from tests.support.daily_cases import DAILY_CASES
from tests.support.described_cases import DESCRIBED_CASES


class Soniox(Case):
    provider, table, path, page_size = "soniox", "soniox_usage_logs", "/v1/usage-logs", 1000
    lines = ("input_text", "input_audio", "output_text", "output_audio")
    texts = ("uuid", "request_scope", "client_reference_id", "model")
    numbers = (
        *(f"{line}_tokens" for line in lines),
        *(f"{line}_cost_usd" for line in (*lines, "input", "output")),
        *("input_audio_duration_ms", "output_audio_duration_ms", "cost_usd"),
        *(
            "duration_ms",
            "duration_cost_usd",
            "input_agent_text_tokens",
            "input_agent_text_cost_usd",
        ),
    )
    select = f"""
        SELECT {", ".join(texts + numbers)}, start_time, end_time FROM {table} WHERE account = ?
    """

    def expected_rows(self, entries):
        for at, record in entries:
            yield (
                *(record.get(name) for name in self.texts),
                *(None if record.get(n) is None else Decimal(record[n]) for n in self.numbers),
                datetime.fromisoformat(record["start_time"]),
                at,
            )


class Supertone(Case):
    provider, table, path = "supertone", "supertone_usage", "/v1/usage"
    select = f"""
        SELECT starting_at, voice_id, model, api_key_fingerprint, minutes_used
        FROM {table} WHERE account = ?
    """

    def expected_rows(self, entries):
        minutes = Counter()
        for at, record in entries:
            key = record["api_key"]
            if key and self.api.masks_keys:
                key = f"{key[:4]}****{key[-4:]}"
            fingerprint = key and hashlib.sha256(key.encode()).hexdigest()[:12]
            hour = at.replace(minute=0, second=0, microsecond=0)
            minutes[hour, record["voice_id"], record["model"], fingerprint] += record[
                "minutes_used"
            ]
        return [(*dimensions, total) for dimensions, total in minutes.items()]


class Sybilion(Case):
    provider, table, path, page_size = "sybilion", "sybilion_usage_events", "/api/v1/usage", 200
    fields = ("id", "endpoint", "units", "credits_charged", "eur_cents_charged", "async_job_id")
    select = f"SELECT {', '.join(fields)}, created_at FROM {table} WHERE account = ?"

    def expected_rows(self, entries):
        return [(*(record.get(name) for name in self.fields), at) for at, record in entries]


class Phonexia(Case):
    provider, table, path = "phonexia", "phonexia_consumptions", "/api/billing/consumptions"
    has_history = False
    select = f"""
        SELECT technology, vendor, operation, property, consumption FROM {table} WHERE account = ?
        QUALIFY observed_at = max(observed_at) OVER ()
    """

    def expected_rows(self, entries):
        totals = Counter()
        for _, job in entries:
            labels = map(job["labels"].get, ("technology", "vendor", "operation"))
            totals[*labels, job["property"]] += job["consumption"]
        return [(*counter, total) for counter, total in totals.items()]


class IqraPaged(Case):
    provider, table, page_size = "iqra", "iqra_usage_history", 100
    path = "/api/v1/user/usage/history"
    select = f"""
        SELECT id, timestamp, business_id, metric_type, amount,
            metadata__conversation_id, metadata__agent_id
        FROM {table} WHERE account = ?
    """

    def expected_rows(self, entries):
        for at, r in entries:
            yield (
                r["id"],
                at,
                r["businessId"],
                r["metricType"],
                r["amount"],
                *r["metadata"].values(),
            )


class IqraCursor(IqraPaged):
    account = "published"
    select = """
        SELECT id, timestamp, business_id, plan_id, description, source_type, source_id,
            feature_key, type, quantity, applied_unit_usage, total_usage
        FROM iqra_usage_history AS history
        LEFT JOIN iqra_usage_history__consumed_features AS line
            ON (line.account, line.parent_id) = (history.account, history.id)
        WHERE history.account = ?
    """

    def __init__(self, simulator, project):
        super().__init__(simulator, project)
        self.api.form = "cursor"

    def expected_rows(self, entries):
        names = ("businessId", "planId", "description", "sourceType", "sourceId")
        features = ("featureKey", "type", "quantity", "appliedUnitUsage", "totalUsage")
        for at, record in entries:
            for line in record["consumedFeatures"] or [{}]:
                yield record["id"], at, *(record[name] for name in names), *map(line.get, features)


CORE_CASES = {
    "soniox": Soniox,
    "supertone": Supertone,
    "sybilion": Sybilion,
    "phonexia": Phonexia,
    "iqra": IqraPaged,
    "iqra-cursor": IqraCursor,
}
CASES = CORE_CASES | DAILY_CASES
ALL_CASES = CASES | DESCRIBED_CASES


def assert_exact(*cases):
    """Every field of every row, with none missing and none twice."""
    for case in cases:
        stored, expected = case.stored(), case.expected()
        missing, extra = list(expected - stored), list(stored - expected)
        assert (missing[:3], extra[:3]) == ([], []), f"{case.name}: missing, then extra"
