"""A description against the Python provider, on the same rows."""

import sys

import duckdb
from harness import USAGEHOUSE, judge, measure, medians, new_folder, page_server, show

ROWS = 200_000
_TOKENS = [f"{side}_{kind}" for side in ("input", "output") for kind in ("text", "audio")]
_LINES = [
    *(
        f'meter = "{m}", quantity = "{{{m}_tokens}}", cost = "{{{m}_cost_usd}}"'
        for m in [*_TOKENS, "input_agent_text"]
    ),
    *(
        f'meter = "{s}_audio_time", quantity = "{{{s}_audio_duration_ms}}", quantity_scale = 0.001'
        for s in ("input", "output")
    ),
    'meter = "session_time", quantity = "{duration_ms}", quantity_scale = 0.001, '
    'cost = "{duration_cost_usd}"',
]
DESCRIPTION = (
    """
auth = "bearer"
currency = "USD"
lookback_days = 0.04

[endpoints.logs]
path = "/v1/usage-logs"
params = { start_time = "{start}", end_time = "{end}", limit = 1000, sort = "end_time_asc" }
window = { end = "excluded" }
paginator = { type = "cursor", cursor_path = "next_page_cursor", cursor_param = "cursor" }
order = "oldest_first"
data_selector = "usage_logs"
primary_key = "uuid"
time = "end_time"
product = "{model}"
subject = "{client_reference_id}"
total = "{cost_usd}"
"""
    + f"lines = [{', '.join(f'{{ {line} }}' for line in _LINES)}]\n"
)
WAYS = {
    "soniox": None,
    "described": DESCRIPTION,
    "kept": DESCRIPTION + 'keep = ["start_time", "request_scope"]',
}

if __name__ == "__main__":
    costs = set()

    def load(name):
        folder = new_folder()
        if WAYS[name]:
            (folder / "providers").mkdir()
            (folder / f"providers/{name}.toml").write_text(WAYS[name])
        cost = measure([USAGEHOUSE, "sync"], folder, {name: server.sources["soniox"]})
        with duckdb.connect(folder / "usagehouse.duckdb", read_only=True) as warehouse:
            query = "SELECT sum(cost), sum(record_count) FROM usage.daily_usage"
            costs.add(warehouse.execute(query).fetchone())
        return cost

    with page_server(ROWS) as server:
        found = dict(zip(WAYS, medians(*(lambda n=n: load(n) for n in WAYS)), strict=True))
    if len(costs) > 1:
        sys.exit(f"The ledgers differ: {costs}")
    for name, cost in found.items():
        show(f"first load, {ROWS:,} rows: {name}", cost)
    for name in ("described", "kept"):
        judge(f"{name} / soniox", found[name].seconds / found["soniox"].seconds, at_most=1.5)
