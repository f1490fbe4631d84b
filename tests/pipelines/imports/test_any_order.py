"""Months of runs land in any order, between syncs and kills. The newest runs' totals count."""

import os
from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal
from random import Random

import pytest

from tests.support.bills import totals
from tests.support.cloud_exports import (
    aws_legacy,
    aws_overwriting,
    aws_row,
    aws_versioned,
    azure,
    azure_row,
    focus_row,
)
from tests.support.crashes import is_cut_short
from usagehouse.pipelines.imports.watched import overwriting

SEEDS = range(int(os.environ.get("SEEDS", 4)))
MONTHS = {"2026-02": 28, "2026-03": 31, "2026-04": 30}
AWS_EXPORTS = [aws_overwriting, aws_versioned, aws_legacy]


def month_of_runs(rng, export, row, month):
    """Each run restates the month so far. Yields its files and its total."""
    ending = rng.choice([".csv", ".csv.gz", ".parquet"])
    costs = defaultdict(lambda: Decimal(rng.randrange(1, 10**6)) / 1000)
    for run in sorted(rng.sample(range(1, 45), rng.randint(1, 4))):
        for key in rng.sample(list(costs), min(len(costs), rng.randrange(3))):
            costs[key] *= rng.choice([0, -1, Decimal("0.5"), 2])
        days = [f"{month}-{day:02}" for day in range(1, min(run, MONTHS[month]) + 1)]
        keys = [(day, subject) for day in days for subject in ("a", "b")]
        rows = [row(day, costs[day, subject], subject) for day, subject in keys]
        count = rng.randint(1, min(3, len(rows)))
        if rng.random() < 0.5:
            parts = [rows[n::count] for n in range(count)]
        else:
            parts = [
                rows[n * len(rows) // count : (n + 1) * len(rows) // count] for n in range(count)
            ]
        yield export(run, *parts, month=month, ending=ending), sum(costs[key] for key in keys)


def arrivals(rng, runs):
    """In any order, but a name that is overwritten gets its contents in the order of the runs."""
    contents = defaultdict(list)
    for name, content in (file for files in runs for file in files.items()):
        contents[name].append(content)
    names = [name for name, versions in contents.items() for _ in versions]
    rng.shuffle(names)
    return [{name: contents[name].pop(0)} for name in names]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_newest_runs_count(watched, monkeypatch, seed):
    rng, runs, expected = Random(seed), [], Counter()
    aws = AWS_EXPORTS[seed % len(AWS_EXPORTS)], rng.choice([aws_row, focus_row])
    for provider, (export, row) in {"aws": aws, "microsoft": (azure, azure_row)}.items():
        for month in rng.sample(list(MONTHS), 2):
            for files, total in month_of_runs(rng, export, row, month):
                runs.append(files)
                expected[provider, month] = total
    watched.set(rng.choice(["", watched.REPLACE]))

    landing = arrivals(rng, runs)
    for files in landing:
        watched.land(files)
        if rng.random() < 8 / len(landing):
            # Before a manifest has come, a sync may have to refuse what it finds.
            is_cut_short(watched.project, "sync", after=rng.randrange(40), code=None)
    if "waits up to an hour" in watched.sync():  # as it must where the rows tell nothing
        monkeypatch.setattr(overwriting, "PATIENCE", timedelta())
        watched.sync()

    assert totals(watched.project, "(provider, strftime(usage_month, '%Y-%m'))") == expected
    assert watched.project.json("sync")["imports"] == []
