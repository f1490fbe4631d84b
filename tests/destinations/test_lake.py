import os
import random
from fractions import Fraction

import pytest

from tests.support.cases import Soniox, assert_exact
from tests.support.destinations import LakeProject
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago
from tests.support.servers import free_port, sail_server
from usagehouse.pipelines.ledger.render import Renderer
from usagehouse.pipelines.warehouse.dialect import Dialect
from usagehouse.pipelines.warehouse.statement import Quoting


@pytest.fixture
def project(tmp_path, monkeypatch):
    return LakeProject(tmp_path, monkeypatch, name="lake")  # Sail cannot read a path with a space


def test_large_tables_are_partitioned_by_month_and_small_files_are_merged(
    project, case, monkeypatch
):
    monkeypatch.setattr(
        "usagehouse.pipelines.warehouse.backends.filesystem.delta_tables._COMMITS_BETWEEN_COMPACTIONS",
        3,
    )
    sybilion, phonexia = case("sybilion"), case("phonexia")
    phonexia.add(ago(days=1))
    sybilion.add(ago(days=35))
    orphan = project.folder / "lake/usage/phonexia_consumptions/left-by-a-kill.parquet"
    for n in range(3):
        sybilion.add(ago(seconds=1))
        project.sync()
        if n == 0:
            orphan.touch()
            os.utime(orphan, (0, ago(days=8).timestamp()))

    assert_exact(sybilion, phonexia)
    months = {f"{at:%Y-%m}" for at, _ in sybilion.api.account().entries}
    for table in ("sybilion_usage_events", "usage_records"):
        assert {partition["_month"] for partition in project.delta(table).partitions()} == months
    assert len(project.delta("phonexia_consumptions").file_uris()) < 3
    assert not orphan.exists()


@pytest.mark.filterwarnings("ignore:The 'warn' method", "ignore:.RETRIES_EXCEEDED")  # PySpark's
def test_spark_writes_the_ledger_and_an_absent_one_loses_nothing(project, case):
    soniox = case("soniox")
    soniox.api.seed(5)

    errors = project.run("sync", "--spark-url", f"sc://127.0.0.1:{free_port()}", code=1).stderr
    assert "Spark did not build the ledger" in errors
    assert_exact(soniox)

    with sail_server() as url:
        project.sync("--spark-url", url)
    assert "sail" in str(list(project.delta("usage_records").history(1))).lower()
    assert (
        project.value("SELECT count(DISTINCT record_id) FROM usage_records")
        == soniox.stored().total()
    )
    assert_roll_ups_match(project)


def test_a_lake_on_s3_is_exact(tmp_path, monkeypatch, s3, simulator):
    project = LakeProject(tmp_path, monkeypatch, s3)
    soniox = Soniox(simulator, project)
    soniox.configure()
    for minutes in (20, 10):
        soniox.add(ago(minutes=minutes))
        project.sync()

    assert_exact(soniox)
    assert_roll_ups_match(project)


def test_a_lake_without_a_place_is_explained(project, case, monkeypatch):
    case("soniox")
    monkeypatch.delenv("DESTINATION__FILESYSTEM__BUCKET_URL")

    assert "lacks destination.filesystem.bucket_url" in project.run("sync", code=2).stderr


def test_spark_divides_whole_numbers_of_up_to_37_digits_exactly(spark):
    from pyspark.sql.connect.session import SparkSession

    draw, pairs = random.Random(0), []
    for _ in range(1000):
        digits = draw.randint(1, 37)
        divisor = draw.randint(1, 10**digits)
        exact = divisor * draw.randint(0, 10 ** draw.randint(0, min(26, 37 - digits)))
        rest = draw.choice([0, divisor - 1, draw.randrange(divisor)])
        pairs.append((draw.choice([1, -1]) * (exact + rest), divisor))
    values = ", ".join(f"('{a}', '{b}')" for a, b in pairs)
    query = Renderer().query("SELECT a, b, integer_divide(as_integer(a), as_integer(b))")
    sql = f"{Quoting(Dialect('spark')).text(query)} FROM VALUES {values} AS pairs (a, b)"

    quotients = {(int(a), int(b)): q for a, b, q in SparkSession(spark).sql(sql).collect()}

    assert quotients == {(a, b): int(Fraction(a, b)) for a, b in pairs}
