"""CI's sample leaves nothing out for good."""

import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from tests.support import sampling
from tests.support.project import REPOSITORY

MAKEFILE = (REPOSITORY / "Makefile").read_text()
ENGINES = [*((name, "current") for name in sampling.ENGINES), ("clickhouse", "25.8")]
any_start = pytest.mark.parametrize("start", [0, 101, 1000])


def names_in(path):
    return re.findall(r"^def (test_\w+)", (REPOSITORY / path).read_text("utf-8"), re.MULTILINE)


class Item:
    def __init__(self, path, name, **params):
        self.path, self.name, self.callspec = Path(path), name, SimpleNamespace(params=params)


def config(turn, warehouse="duckdb", clickhouse="current", sample=True, markexpr=""):
    option = SimpleNamespace(turn=turn, warehouse=warehouse, clickhouse=clickhouse, sample=sample)
    option.markexpr = markexpr
    return SimpleNamespace(option=option, hook=mock.Mock())


def chosen(items, *options, **named):
    sampling.leave_out_other_turns_tests(config(*options, **named), items := list(items))
    return items


def runs(items, start, *engine):
    turns = range(start, start + sampling.TURNS)
    if "25.8" in engine:
        turns = [turn for turn in range(start, start + 2 * sampling.TURNS) if turn % 2 == 0]
    return Counter(item for turn in turns for item in chosen(items, turn, *engine))


@any_start
def test_every_shared_test_runs_on_every_engine(start):
    files = re.findall(r"tests/\S+\.py", re.search(r"^SHARED =(.*\\\n)*.*", MAKEFILE, re.M)[0])
    items = [Item(f, name) for f in files for name in names_in(f)]
    assert len(items) > 100

    for engine in ENGINES:
        found = runs(items, start, *engine)
        for item in items:
            is_always = item.path.stem in sampling.ALWAYS and engine[1] == "current"
            assert found[item] == (sampling.TURNS if is_always else 1), (item.name, engine)
        assert chosen(items, None, *engine, sample=False) == items


@any_start
def test_the_long_tests_of_destinations_and_upgrades_all_come_up(start):
    long = {name for relay in sampling.RELAYS for name in relay}
    existing = {n for path in REPOSITORY.glob("tests/destinations/*.py") for n in names_in(path)}
    assert {name.partition("[")[0] for name in long} <= existing
    items = [Item("tests/destinations/test_any.py", name) for name in (*long, "test_short")]
    items += [
        Item(path, f"{name}[{engine}]", project=engine)
        for path in REPOSITORY.glob("tests/upgrade/test_*.py")
        for name in names_in(path)
        for engine in ("duckdb", "postgres", "lake")
    ]

    for version in ("current", "25.8"):
        assert runs(items, start, "duckdb", version).keys() == set(items)


@any_start
def test_a_few_turns_run_each_slow_test_once(start):
    path = "tests/pipelines/sync/test_crashes.py"
    items = [Item(path, name) for name in names_in(path)]

    turns = range(start, start + sampling.SLOW_TURNS)
    found = [item for turn in turns for item in chosen(items, turn, markexpr="slow")]

    assert Counter(found) == Counter(items)


def test_a_worker_takes_the_turn_that_it_is_given():
    worker = config(None)
    worker.workerinput = {"turn": 7}
    sampling.choose_turn(worker)
    assert "--turn 7 " in sampling.describe_turn(worker)
