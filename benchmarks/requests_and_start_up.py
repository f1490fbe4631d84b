"""What matters on a live service: requests, latency and rate limits; and the cost of starting."""

import math
import sys
import time
from datetime import UTC, datetime, timedelta
from functools import partial

from harness import USAGEHOUSE, judge, measure, medians, new_folder, show

from usagehouse.pipelines.simulator.simulator import Simulator

FIVE = ("soniox", "supertone", "sybilion", "phonexia", "iqra")
DAYS = 93
TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)


def settings(simulator, names=None, days=DAYS):
    start = {"start_date": (TODAY - timedelta(days=days)).date()}
    return {name: simulator.settings(name) | start for name in names or FIVE}


def first_sync(sources, *arguments):
    return measure([USAGEHOUSE, "sync", *arguments], new_folder(), sources)


def start_up(simulator):
    folder = new_folder()
    sync = partial(measure, [USAGEHOUSE, "sync"], folder, settings(simulator))
    sync()
    commands = {
        "import dlt": [sys.executable, "-c", "import dlt"],
        "import dlt, duckdb, pyarrow": [sys.executable, "-c", "import dlt, duckdb, pyarrow"],
        "--help": [USAGEHOUSE, "--help"],
    }
    costs = medians(*(partial(measure, c, folder) for c in commands.values()), sync, runs=9)
    for name, cost in zip([*commands, "five providers, nothing new"], costs, strict=True):
        show(name, cost)
    judge("--help / import dlt", costs[2].seconds / costs[0].seconds, at_most=0.25)
    judge(
        "nothing new / import dlt, duckdb, pyarrow",
        costs[3].seconds / costs[1].seconds,
        at_most=2.5,
    )


def latency(simulator):
    simulator.latency = 0.1
    alone = {name: first_sync(settings(simulator, [name])) for name in FIVE}
    slowest = max(alone, key=lambda name: alone[name].seconds)
    one, together = medians(
        *(partial(first_sync, settings(simulator, names)) for names in ([slowest], None))
    )
    simulator.latency = 0
    show(f"100 ms per request: {slowest}, the slowest, alone", one)
    show("100 ms per request: all five", together)
    judge("all five / the slowest alone", together.seconds / one.seconds, at_most=1.2)


def concurrency(_):
    with Simulator() as simulator:
        for name in ("supertone", "iqra"):
            simulator.apis[name].seed(365)
            simulator.latency = 0.2
            sources = settings(simulator, [name], days=365)
            together = first_sync(sources)
            in_turn = first_sync({name: sources[name] | {"max_concurrency": 1}})
            show(f"a year of {name}, 200 ms a request, one at a time", in_turn)
            show("the same, concurrently", together)
            judge(f"{name}: speed-up", in_turn.seconds / together.seconds, at_least=4)
        for simulator.apis["iqra"].requests_per_second in (10, 30):
            simulator.log.clear()
            cost = first_sync(sources)
            refused = sum(status == 429 for _, status in simulator.log)
            limit = simulator.apis["iqra"].requests_per_second
            show(f"the same, limited to {limit} requests a second", cost)
            judge("  % refused", 100 * refused / len(simulator.log), at_most=5)


def backfill_requests(simulator):
    """The fewest: full pages, and no window limit worse than the provider's own."""
    start = TODAY - timedelta(days=DAYS)
    simulator.log.clear()
    first_sync(settings(simulator), "--since", start.date())
    rows = {name: len(api.records()) for name, api in simulator.apis.items()}
    hours = {
        at.replace(minute=0, second=0, microsecond=0)
        for at, _ in simulator.apis["supertone"].account().entries
    }
    fewest = {
        "soniox": max(math.ceil(rows["soniox"] / 1000), math.ceil((DAYS + 1) / 31)),
        "supertone": math.ceil(len(hours) / 20),
        "sybilion": math.ceil(rows["sybilion"] / 200),
        "phonexia": 1,
        "iqra": math.ceil(rows["iqra"] / 100) + DAYS + 1,  # counts come a day at a time
    }
    for name in FIVE:
        made = sum(bool(simulator.apis[name].handler(request)) for request, _ in simulator.log)
        print(f"  {name}: {made} requests; the fewest possible is {fewest[name]}")
    judge("requests / the fewest possible", len(simulator.log) / sum(fewest.values()), at_most=1.05)


def rate_limit(simulator):
    api, arrivals = simulator.apis["iqra"], []
    api.requests_per_second = 5
    simulator.tamper = lambda request, reply: (
        arrivals.append((time.monotonic(), reply.status)) or reply
    )
    for api.sends_retry_after in (True, False):
        arrivals.clear()
        first_sync(settings(simulator, ["iqra"]))
        served = [moment for moment, status in arrivals if status == 200]
        way = f"{'with' if api.sends_retry_after else 'without'} Retry-After"
        # The first second's worth is free, so it is not counted.
        rate = (len(served) - 5) / (served[-1] - served[0])
        judge(f"5 requests a second, {way}: % of the rate used", 100 * rate / 5, at_least=90)
        judge(
            f"5 requests a second, {way}: % refused",
            100 - 100 * len(served) / len(arrivals),
            at_most=5,
        )


def main():
    with Simulator() as simulator:
        for api in simulator.apis.values():
            api.seed(DAYS)
        for benchmark in (start_up, latency, concurrency, backfill_requests, rate_limit):
            if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
                benchmark(simulator)


if __name__ == "__main__":
    main()
