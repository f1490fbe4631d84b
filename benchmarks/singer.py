"""The peer that people would otherwise pick: a Singer REST tap, piped into target-duckdb."""

import json
import sys
from datetime import UTC, datetime, timedelta

import duckdb
from harness import HERE, USAGEHOUSE, judge, measure, medians, new_folder, page_server, show

ROWS = 100_000
_BIN = HERE.parent / ".venv-singer/bin"
_PIPE = 'set -o pipefail; "$0" --config tap.json | "$1" --config target.json'


def tap_settings(url):
    """It asks for the whole year at once, which the real Soniox would refuse."""
    now = datetime.now(UTC)
    year = {"start_time": (now - timedelta(days=365)).isoformat(), "end_time": now.isoformat()}
    stream = {
        "name": "soniox_usage_logs",
        "path": "/v1/usage-logs",
        "params": year | {"limit": 1000},
        "primary_keys": ["uuid"],
        "records_path": "$.usage_logs[*]",
    }
    return {
        "api_url": url,
        "pagination_request_style": "jsonpath_paginator",
        "pagination_response_style": "page",
        "next_page_token_path": "$.next_page_cursor",
        "pagination_next_page_param": "cursor",
        "streams": [stream],
    }


def totals(folder):
    with duckdb.connect(folder / "usagehouse.duckdb", read_only=True) as connection:
        return connection.execute(
            "SELECT count(*), sum(cost_usd::DECIMAL(38, 10)) FROM usage.soniox_usage_logs"
        ).fetchone()


def compare(server):
    found = set()

    def ours():
        cost = measure([USAGEHOUSE, "sync"], folder := new_folder(), server.sources)
        found.add(totals(folder))
        return cost

    def theirs():
        target = {"path": "usagehouse.duckdb", "default_target_schema": "usage"}
        (folder := new_folder()).joinpath("tap.json").write_text(
            json.dumps(tap_settings(server.url))
        )
        (folder / "target.json").write_text(json.dumps(target))
        programs = _BIN / "tap-rest-api-msdk", _BIN / "target-duckdb"
        cost = measure(["bash", "-c", _PIPE, *programs], folder)
        found.add(totals(folder))
        return cost

    usagehouse, singer = medians(ours, theirs)
    if [rows for rows, _ in found] != [ROWS]:
        sys.exit(f"The loads differ: {found}")
    show(f"first load, {ROWS:,} rows: usagehouse", usagehouse)
    show("  tap-rest-api-msdk into target-duckdb", singer)
    judge("Singer / usagehouse", singer.seconds / usagehouse.seconds, at_least=10)


if __name__ == "__main__":
    with page_server(ROWS) as pages:
        compare(pages)
