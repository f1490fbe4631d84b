"""Kills real syncs again and again while a fifth of all replies are broken."""

import os
import random
from datetime import timedelta

from tests.support.bad_replies import random_faults
from tests.support.cases import assert_exact
from tests.support.crashes import kill_sync
from tests.support.project import ago

KILLS = int(os.environ.get("SOAK_KILLS", "200"))
KILLS_PER_WAREHOUSE = 5
SEED = int(os.environ.get("SOAK_SEED", "1"))
# From the start of a sync, or from the start of a load: most of a sync is waiting.
MOMENTS = [("", 0.3), ("", 6.0), ("/*/*/normalize", 1.2), ("/*/*/load/normalized/*", 0.6)]


def test_soak(project, cases):
    rng = random.Random(SEED)
    for n, case in enumerate(cases):
        case.api.seed(39, scale=0.5, seed=SEED)
        case.configure(timeout_seconds=1)
        case.simulator.latency = 0.03  # without any, windows are hardly read side by side
        case.simulator.tamper = random_faults(0.2, seed=SEED + n)

    kills = rows = 0
    while kills < KILLS:
        project.database = project.folder / f"from-kill-{kills}.duckdb"
        where = ("--database", project.database)
        goal = min(KILLS, kills + KILLS_PER_WAREHOUSE)
        while kills < goal:
            once, longest = rng.choice(MOMENTS)
            kills += kill_sync(project, rng.uniform(0, longest), *where, once=once)
            for case in cases:
                case.add(ago(seconds=1) - rng.random() * timedelta(minutes=50))
            cases[1].api.withdraw(rng.choice(cases[1].api.records()[-3:]))
        project.sync(*where)
        assert_exact(*cases)
        rows += sum(case.stored().total() for case in cases)
        print(f"{kills} kills, {rows:,} rows compared, all exact")
        for case in cases:
            case.simulator.log.clear()
