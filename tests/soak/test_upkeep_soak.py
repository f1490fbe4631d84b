"""Kills renames, removals, copies and reconciling syncs, with other syncs in between."""

import os
import random

from tests.support.cases import assert_exact
from tests.support.crashes import kill
from tests.support.ledger import accounts_in, assert_roll_ups_match, spend
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply

ROUNDS = int(os.environ.get("SOAK_ROUNDS", "10"))
SEED = int(os.environ.get("SOAK_SEED", "1"))
# The longest that each takes from when it has the lock, in seconds.
LONGEST = {"accounts": 1.0, "copy": 2.5, "sync": 2.5}


def test_upkeep_soak(project, cases):
    rng, kills = random.Random(SEED), 0
    with_history = [case for case in cases if case.has_history]
    for case in cases:
        case.api.seed(39, scale=0.5, seed=SEED)
    project.set("usagehouse", reconcile_after_hours=0)
    project.sync()

    def despite_kills(*command, code=0):
        nonlocal kills
        for _ in range(2):
            kills += kill(project, rng.uniform(0, LONGEST[command[0]]), *command)
        project.run(*command, code=code)

    for n in range(ROUNDS):
        for case in with_history:
            case.add(ago(days=rng.uniform(2, 34)))
        despite_kills("sync")
        assert_exact(*cases)
        before = spend(project)

        case = rng.choice(cases)
        rename = ("accounts", "rename", case.name, f"name{n}")
        case.move_to(f"name{n}", rotated=rng.random() < 0.5)
        kills += kill(project, rng.uniform(0, LONGEST["accounts"]), *rename)
        project.sync(code=None)
        despite_kills(*rename)
        assert spend(project) == before

        despite_kills("accounts", "retire", case.name)
        assert case.name not in project.sync()
        despite_kills("accounts", "retire", case.name, "--undo")

        case = rng.choice(with_history)
        despite_kills("accounts", "remove", case.name, "--yes")
        assert not case.stored()
        old = str(midnight(39).date()).encode()
        case.tamper(lambda request, reply, old=old: old in reply.encoded() and Reply({}, 500))
        project.sync(code=None)
        despite_kills("accounts", "accept-gap", case.name)
        project.sync()
        case.behave()
        project.sync(case.provider, "--since", midnight(40).date())

        despite_kills("copy", "--to-database", moved := project.folder / f"copy-{n}.duckdb")
        project.database = moved
        project.set("usagehouse", database=moved)
        assert_exact(*cases)
        assert_roll_ups_match(project)
        assert (spend(project), accounts_in(project)) == (before, {c.account for c in cases})
        print(f"{kills} kills in {n + 1} rounds, all exact")
