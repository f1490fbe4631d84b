"""The vendors' SDKs read from the simulator what its own records hold."""

import json
import subprocess
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.project import REPOSITORY, midnight

PYTHON = REPOSITORY / ".venv-conformance/bin/python"


def read(simulator, name, days, **settings):
    settings |= {"base_url": simulator.url, **simulator.apis[name].credentials}
    script = Path(__file__).with_name("readers") / "run.py"
    command = [PYTHON, script, name, str(midnight(days).date()), json.dumps(settings)]
    seen = json.loads(subprocess.check_output(command), parse_float=Decimal)
    assert seen["refused_by"].startswith(name)
    return seen


def as_float(amount):
    """What is left of an amount that went through an SDK."""
    return Decimal(repr(float(amount)))


def added_up(dated, labels, measures):
    sums = defaultdict(Counter)
    for day, row in dated:
        sums[day, *(row[name] for name in labels)].update({name: row[name] for name in measures})
    return {key: [as_float(found[name]) for name in measures] for key, found in sums.items()}


def test_openrouter(simulator):
    api = simulator.apis["openrouter"]
    api.seed(33)
    seen = read(simulator, "openrouter", 33, inference_key=api.inference_key)

    stored = [(str(at.date()), record) for at, record in api.account().entries]
    gone = {str(midnight(days).date()) for days in (0, 31, 32, 33)}
    kept = [(day, record) for day, record in stored if day not in gone]
    labels = ("model", "model_permaslug", "endpoint_id", "provider_name")
    measures = ("usage", "byok_usage_inference", "requests", "prompt_tokens", "completion_tokens")
    measures += ("reasoning_tokens", "cached_tokens")
    for rows, by in ((seen["by_day"], (*labels, "workspace_id")), (seen["at_once"], labels)):
        expected = added_up(kept, by, measures)
        assert added_up(((row["date"][:10], row) for row in rows), by, measures) == expected
        assert len(rows) == len(expected) > 50
    refusal = "Date must be within the last 30 (completed) UTC days"
    assert seen["refused"] == dict.fromkeys(gone, refusal)

    assert {
        (row["date__day"],): [row["credits_usage"], row["byok_usage"], int(row["request_count"])]
        for row in seen["totals"]
    } == added_up(stored, (), measures[:3])
    assert seen["about_totals"]["row_count"] == len(seen["totals"])
    assert not seen["about_totals"]["truncated"]
    spent = as_float(sum(record["usage"] for record in api.records()))
    assert seen["credits"] == {"total_credits": api.credits_bought, "total_usage": spent}
    assert seen["inference"] == 403


def test_vapi(simulator):
    api = simulator.apis["vapi"]
    api.seed(7, scale=0.3)  # the SDK takes over half a second to build each call
    seen = read(simulator, "vapi", 7)

    assert len(seen["calls"]) == len(api.records()) > 8
    assert {call["id"]: call for call in seen["calls"]} == {
        call["id"]: {
            "id": call["id"],
            "assistant": call["assistantId"],
            "created": datetime.fromisoformat(call["createdAt"]).isoformat(),
            "cost": call["cost"],
            "lines": [[line["type"], as_float(line["cost"])] for line in call["costs"] or []],
        }
        for call in api.records()
    }
    days = ((call["createdAt"][:10], call | {"calls": 1}) for call in api.records())
    assert {
        (row["date"],): [Decimal(row["cost"]), int(row["calls"])] for row in seen["totals"]
    } == added_up(days, (), ("cost", "calls"))
    refusal = "Your subscription plan only covers the last 14 days of call history"
    assert seen["too_old"] == {"message": refusal, "error": "Bad Request", "statusCode": 400}


@pytest.mark.parametrize("kind", ["call", "chat"])
def test_retell(simulator, kind):
    api = simulator.apis["retell"]
    api.seed(20)
    seen = read(simulator, "retell", 20)[kind]

    stored = [record for record in api.records() if record["kind"] == kind]
    assert seen["total"] == len(stored) > 10
    by_id = {item[f"{kind}_id"]: item for item in seen["items"]}
    assert len(seen["items"]) == len(by_id) == len(stored)
    for record in stored:
        sent = {name: v for name, v in record.items() if v is not None and name != "kind"}
        assert {name: by_id[record[f"{kind}_id"]][name] for name in sent} == sent
    starts = [item["start_timestamp"] for item in seen["items"]]
    assert starts == sorted(starts)
