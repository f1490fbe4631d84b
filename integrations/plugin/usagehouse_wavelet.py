"""A plugin for a made-up vendor, which wants each request signed."""

import hmac
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from usagehouse.plugins import Api, Plugin

DESCRIPTION = """
title = "Wavelet"
base_url = "https://api.wavelet.example"
auth = "plugin"
currency = "USD"

[endpoints.jobs]
primary_key = "id"
time = "finished_at"
product = "{voice}"
lines = [{ meter = "audio", quantity = "{seconds}", unit = "seconds", cost = "{price}" }]
"""


def jobs(api: Api, start: datetime, end: datetime) -> Iterator[list[Any]]:
    query = {"from": start.isoformat(), "to": end.isoformat(), "after": ""}
    key = (api.account.api_key or "").encode()
    while query["after"] is not None:
        signature = hmac.new(key, query["from"].encode(), "sha256").hexdigest()
        page = api.request("GET", "/jobs", params=query, headers={"x-signature": signature}).body
        yield page["jobs"]
        query["after"] = page["after"]


PLUGIN = Plugin(DESCRIPTION, readers={"jobs": jobs})
