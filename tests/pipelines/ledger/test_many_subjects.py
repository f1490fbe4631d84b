"""A reference per request makes `daily_usage` as large as `usage_records`."""

import os
import shutil
from datetime import timedelta
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight

ROWS = 400_000


def test_a_rebuild_in_partitions_gives_the_same_ledger(project, core_cases, monkeypatch):
    monkeypatch.setattr("usagehouse.pipelines.ledger.building.partitioner._FIRST_RAW_ROWS", 20)
    monkeypatch.setattr("usagehouse.pipelines.ledger.building.partitioner.ROWS_PER_PARTITION", 150)
    project.set("usagehouse", timezone="Pacific/Kiritimati")
    for case in core_cases:
        case.api.seed(39, scale=0.05)
    for n in range(39 * 4):
        core_cases[0].add(midnight(39) + n * timedelta(hours=6), client_reference_id=f"tenant7/{n}")

    project.sync()

    assert_roll_ups_match(project)
    spent = sum(Decimal(log["cost_usd"]) for log in core_cases[0].api.records())
    assert project.value("SELECT sum(cost) FROM monthly_spend WHERE provider = 'soniox'") == spent


@pytest.mark.duckdb_only
@pytest.mark.slow
def test_a_day_that_does_not_fit_in_memory_spills(project, case, monkeypatch):
    soniox = case("soniox")
    log = soniox.add(ago(minutes=90))
    project.sync()
    project.execute(f"""
        INSERT INTO soniox_usage_logs
        SELECT logs.* REPLACE (n::text AS uuid, 'tenant7/' || md5(n::text) AS client_reference_id)
        FROM soniox_usage_logs AS logs, range({ROWS - 1}) AS numbers(n)
    """)
    project.set("usagehouse", memory_limit_mb=150, anomaly_days=0)
    spill_folder, spilled, remove = project.folder / "usagehouse.duckdb.tmp", [], shutil.rmtree
    spill_folder.mkdir()
    os.utime(spill_folder, (0, 0))

    def watch(path, **options):
        if path == spill_folder:  # a file that came and went has changed the folder's time
            spilled.append(path.stat().st_mtime > 0)
        else:
            remove(path, **options)

    with monkeypatch.context() as watching:
        watching.setattr(shutil, "rmtree", watch)
        project.sync()

    assert any(spilled)
    total = Decimal(log["cost_usd"]) * ROWS
    assert project.json("report", "--since", ago(days=2).date())["total"] == total
    project.run("alerts")
    project.run("export", "--format", "parquet", "--out", "bi")
    months = pq.read_table("bi/monthly_spend.parquet", columns=["subject", "cost"])
    assert (len(months["subject"].unique()), sum(months["cost"].to_pylist())) == (ROWS, total)
    assert len(project.run("sql", "SELECT subject FROM monthly_spend").stdout.splitlines()) > ROWS
