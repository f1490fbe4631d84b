"""A warehouse goes from each kind of destination to each other."""

from itertools import pairwise

import pytest

from tests.support.copies import assert_same, contents, load_everything
from tests.support.crashes import each_cut
from tests.support.destinations import ClickHouseProject, LakeProject, PostgresProject
from tests.support.ledger import spend
from tests.support.project import Project, midnight

NAMES = {"duckdb": "duckdb", "postgres": "postgres", "lake": "filesystem", "s3": "filesystem"}
NAMES["clickhouse"] = "clickhouse"


@pytest.fixture
def place(request, tmp_path, monkeypatch):
    def make(kind):
        if kind == "postgres":
            return PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
        if kind == "clickhouse":
            return ClickHouseProject(tmp_path, monkeypatch, request.getfixturevalue(kind))
        if kind == "duckdb":
            (project := Project(tmp_path, monkeypatch)).set("usagehouse", destination="duckdb")
            project.database.unlink(missing_ok=True)
            return project
        return LakeProject(
            tmp_path, monkeypatch, request.getfixturevalue("s3") if kind == "s3" else None
        )

    return make


@pytest.mark.parametrize(
    "route",
    ["duckdb postgres lake duckdb", "duckdb s3 postgres duckdb", "duckdb clickhouse duckdb"],
)
def test_every_row_and_digit_arrives_and_the_next_sync_carries_on(
    project, core_cases, case, place, route
):
    cases = [*core_cases, case("twilio")]
    load_everything(project, cases)
    expected, before = contents(project), spend(project)
    for case in cases:
        case.api.forget_before(midnight(10 if case.has_history else 99))

    for source, kind in pairwise(route.split()):
        target = place(kind)
        copied = target.json("copy", "--destination", NAMES[source], "--to", NAMES[kind])
        assert not any(table["difference"] for table in copied["tables"])
        assert_same(contents(target), expected)

        if source != "duckdb":
            continue
        target.run("copy", "--to-dataset", "again")
        synced = target.sync("--dataset", "again")
        assert max(synced.get(case.name, {}).get("requests", 0) for case in cases[:6]) <= 4
        total = ("sql", "SELECT sum(reporting_cost) AS cost FROM daily_usage")
        assert target.json(*total, "--dataset", "again") == target.json(*total)
    assert spend(target) == before


@pytest.mark.parametrize("kind", ["postgres", "lake"])
def test_a_copy_that_is_cut_short_can_be_repeated(project, case, place, kind):
    case("soniox").api.seed(5, scale=0.2)
    project.sync()
    expected, target = contents(project), place(kind)

    for _ in each_cut(target, "copy", "--destination", "duckdb", "--to", NAMES[kind], stride=3):
        assert target.run("report", code=None).exit_code in (1, 2)

    assert_same(contents(target), expected)
