"""Reads the simulator with the vendors' own SDKs and prints what they saw.

Runs in the conformance environment, where Usagehouse is not installed.
Arguments: the simulator's URL, the first day, and the keys as JSON.
"""

import json
import sys
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from soniox import SonioxClient
from supertone import Supertone
from sybilion import Client

url, keys = sys.argv[1], json.loads(sys.argv[3])
start = datetime.fromisoformat(sys.argv[2]).replace(tzinfo=UTC)
end = datetime.now(UTC) + timedelta(days=1)
edges = [start + timedelta(days=n) for n in range(0, (end - start).days + 28, 28)]
windows = [(a.isoformat(), b.isoformat()) for a, b in pairwise(edges)]


def read_soniox(key):
    client = SonioxClient(api_key=key, api_base_url=f"{url}/v1")
    logs = [log for window in windows for log in client.usage_logs.list_all(*window, limit=700)]
    summary = client.usage.summary(start.isoformat(), end.isoformat())
    return {"records": [log.model_dump() for log in logs], "summary": summary.total.model_dump()}


def read_supertone(key):
    client = Supertone(api_key=key, server_url=url)  # closes its connection when collected
    usage, buckets, voices = client.usage, [], []
    for since, until in windows:
        token = None
        while True:
            page = usage.get_usage(
                start_time=since,
                end_time=until,
                bucket_width="hour",
                breakdown_type=["voice_id", "model", "api_key"],
                page_size=20,
                next_page_token=token,
            )
            buckets += [bucket.model_dump() for bucket in page.data]
            if not (token := page.next_page_token):
                break
        days = usage.get_voice_usage(start_date=since[:10], end_date=until[:10])
        voices += [(day.voice_id, day.name) for day in days.usages]
    return {"records": buckets, "voices": voices, "balance": usage.get_credit_balance().balance}


def read_sybilion(key):
    client = Client(token=key, base_url=url)
    pages = client.iter_usage_pages(sort="id", order="asc")
    events = [event.model_dump() for page in pages for event in page.usage_events]
    return {"records": events, "balance": client.me().balance_eur_cents}


seen = {}
for name, read in {
    "soniox": read_soniox,
    "supertone": read_supertone,
    "sybilion": read_sybilion,
}.items():
    try:
        read("not-the-key")
    except Exception as error:
        refusal = f"{type(error).__name__}: {error}"
    else:
        refusal = None
    seen[name] = read(keys[name]) | {"refusal": refusal}
json.dump(seen, sys.stdout, default=str)
