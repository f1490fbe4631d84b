"""`--sample` shares the longest tests out among the destinations, to keep CI within its time.

Half of them then run on DuckDB alone. Without the option, every destination runs all.
"""

import zlib

ENGINES = ("postgres", "lake", "clickhouse")
ON_EVERY_ENGINE = (
    *("test_shared_suite", "test_import", "test_customers", "test_why", "test_tie_out"),
    *("test_charge_types", "test_user_queries"),
)


def is_turn_of(config, name, one_in=1):
    engine = config.getoption("--warehouse")
    if engine not in ENGINES or not config.getoption("--sample"):
        return True
    return zlib.crc32(name.encode()) % (one_in * len(ENGINES)) == ENGINES.index(engine)


def leave_out_other_engines_tests(config, items):
    kept = [
        i for i in items if i.path.stem in ON_EVERY_ENGINE or is_turn_of(config, i.name, one_in=2)
    ]
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = kept
