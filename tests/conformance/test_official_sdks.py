"""The vendors' SDKs page through the simulator and get what the warehouse holds."""

import hashlib
import json
import subprocess
from collections import Counter
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from tests.support.case import HISTORY_DAYS
from tests.support.project import REPOSITORY, midnight

PYTHON = REPOSITORY / ".venv-conformance/bin/python"
NAMES = ("soniox", "supertone", "sybilion")


def test_the_sdks_and_the_warehouse_agree(project, simulator, case):
    soniox, supertone, sybilion = accounts = [case(name) for name in NAMES]
    for account in accounts:
        account.api.seed(HISTORY_DAYS - 1)
        simulator.apis[account.provider] = account.api  # the SDKs share one address
    results = project.sync()

    keys = json.dumps({account.provider: account.api.key for account in accounts})
    script, first_day = Path(__file__).with_name("sdk_reader.py"), midnight(HISTORY_DAYS).date()
    output = subprocess.check_output([PYTHON, script, simulator.url, str(first_day), keys])
    seen = json.loads(output, parse_float=Decimal)
    records = {name: seen[name]["records"] for name in NAMES}

    def timed(name, field):
        return [(datetime.fromisoformat(record[field]), record) for record in records[name]]

    # The SDK drops the fields that the reference page does not list.
    sent = {log["uuid"]: log for log in soniox.api.records()}
    logs = [(at, sent[log["uuid"]] | log) for at, log in timed("soniox", "end_time")]
    assert soniox.stored() == soniox.expected(logs)
    assert sybilion.stored() == sybilion.expected(timed("sybilion", "created_at"))
    # The SDK holds minutes as floats.
    assert Counter((*row[:4], float(row[4])) for row in supertone.stored().elements()) == Counter(
        (hour, r["voice_id"], r["model"], fingerprint(r["api_key"]), float(r["minutes_used"]))
        for hour, bucket in timed("supertone", "starting_at")
        for r in bucket["results"]
    )

    total = project.value("SELECT sum(cost_usd) FROM soniox_usage_logs")
    assert Decimal(seen["soniox"]["summary"]["total_cost_usd"]) == total
    voices = set(project.query("SELECT voice_id, name FROM supertone_voices"))
    assert set(map(tuple, seen["supertone"]["voices"])) == voices
    assert seen["supertone"]["balance"] == results["supertone/default"]["balance"]
    assert seen["sybilion"]["balance"] == results["sybilion/default"]["balance"] * 100
    for name in NAMES:
        assert len(records[name]) > 500
        assert "Incorrect API key" in seen[name]["refusal"]
        print(f"{name}: {len(records[name]):,} records agree")


def fingerprint(key):
    return hashlib.sha256(key.encode()).hexdigest()[:12]
