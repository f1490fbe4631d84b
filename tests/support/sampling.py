"""`--sample` shares the cross-engine tests out over the commits, to keep CI within its time.

Each commit is a turn. In any `TURNS` turns in a row, every test runs on every engine. CI starts the
older ClickHouse only in even turns, so it takes twice as many. Each slow test runs in every
`SLOW_TURNS`th turn. Without the option, all run.
"""

import subprocess
import zlib

from tests.support.project import REPOSITORY

TURNS, SLOW_TURNS = 8, 3
ENGINES = ("postgres", "lake", "clickhouse")
OLDER_CLICKHOUSE = "clickhouse 25.8"
# On each of ENGINES in every turn.
ALWAYS = ("test_tie_out", "test_user_queries")
ALWAYS_UPGRADED = "test_the_ledger_the_cursors_the_columns_and_the_json_keys_carry_over"

_EQUAL, _SOUND = "test_results_equal_duckdbs[{}]", "test_a_sound_engine_passes[{}]"
_MOVED = "test_every_row_and_digit_arrives_and_the_next_sync_carries_on[duckdb {} duckdb]"
# The longest of tests/destinations. One of each list runs in a turn.
RELAYS = (
    [_MOVED.format("postgres lake"), _MOVED.format("s3 postgres"), _EQUAL.format("postgres")],
    [*map(_EQUAL.format, ("spark", "s3", "lake", "spark_s3", "spark")), _SOUND.format("lake")],
    [form.format("clickhouse") for form in (_SOUND, _EQUAL, _MOVED)],
)


def choose_turn(config):
    if hasattr(config, "workerinput"):  # a commit may be made while xdist starts its workers
        config.option.turn = config.workerinput["turn"]
    elif config.option.sample and config.option.turn is None:
        count = ["git", "rev-list", "--count", "HEAD"]
        config.option.turn = int(subprocess.check_output(count, cwd=REPOSITORY))


def describe_turn(config):
    turn = config.option.turn
    return f"sample: --turn {turn} ({turn % TURNS + 1} of {TURNS})" if config.option.sample else []


def leave_out_other_turns_tests(config, items):
    if config.option.sample:
        due = {item: _is_due(config.option, item) for item in items}
        config.hook.pytest_deselected(items=[item for item in items if not due[item]])
        items[:] = filter(due.get, items)


def _is_due(option, item):
    turn, file = option.turn, item.path.stem
    if option.clickhouse == "25.8":
        turn //= 2
    if item.path.parent.name == "destinations":
        if file == "test_one_writer":
            return option.clickhouse == "current" and _slot(item.name, turn) % 4 == 0
        return all(item.name == _in_turn(r, turn) for r in RELAYS if item.name in r)

    name = item.name
    if option.markexpr == "slow":
        return _slot(name, turn, SLOW_TURNS) == 0
    if item.path.parent.name == "upgrade":
        is_always = item.callspec.params["project"] == "duckdb" or name.startswith(ALWAYS_UPGRADED)
        return is_always or _slot(name, turn) == 0

    if (engine := _engine(option)) == "duckdb" or (engine in ENGINES and file in ALWAYS):
        return True
    return _slot(name, turn) == (*ENGINES, OLDER_CLICKHOUSE).index(engine)


def _engine(option):
    is_older = (option.warehouse, option.clickhouse) == ("clickhouse", "25.8")
    return OLDER_CLICKHOUSE if is_older else option.warehouse


def _slot(name, turn, turns=TURNS):
    """By the name and not by its place in a list, so that a new test moves no other."""
    return (zlib.crc32(name.encode()) + turn) % turns


def _in_turn(relay, turn):
    return relay[turn % len(relay)]
