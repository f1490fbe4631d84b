"""`check --deep` passes on each engine, fails when it should, and leaves nothing behind."""

import signal

import pytest

from tests.support.destinations import ClickHouseProject, LakeProject, PostgresProject
from tests.support.faults import wrong_macro
from tests.support.project import wait_until


@pytest.fixture
def place(request, tmp_path, monkeypatch):
    """A project, and a function that lists all that its destination holds."""
    if request.param == "lake":
        lake = LakeProject(tmp_path, monkeypatch)
        return lake, lambda: list(tmp_path.glob("the lake/*"))
    server = request.getfixturevalue(request.param)
    if request.param == "clickhouse":
        house = ClickHouseProject(tmp_path, monkeypatch, server)
        return house, lambda: house.execute("SHOW TABLES").split()
    postgres = PostgresProject(tmp_path, monkeypatch, server)
    schemas = "SELECT nspname FROM pg_namespace WHERE nspname LIKE '%usage%'"
    return postgres, lambda: postgres.execute(schemas)


@pytest.mark.parametrize("place", ["clickhouse", "lake"], indirect=True)
def test_a_sound_engine_passes(place):
    project, contents = place

    checks = project.json("check", "--deep")["checks"]

    assert {"usage_records", "report", "a summer-time change"} <= {c["name"] for c in checks}
    assert contents() == []


@pytest.mark.parametrize("place", ["postgres"], indirect=True)
def test_a_wrong_macro_is_shown(place):
    project, contents = place

    # No total changes, so only the comparison with DuckDB can find it.
    with wrong_macro("microseconds", "cast(0 as bigint)", except_on_duckdb=True):
        checks = project.json("check", "--deep", code=1)["checks"]

    [failed] = [check for check in checks if not check["ok"]]
    assert failed["name"] == "usage_records"
    assert "In one, record_id is " in failed["detail"]
    assert contents() == []


@pytest.mark.parametrize("place", ["postgres"], indirect=True)
def test_ctrl_c_leaves_nothing(place):
    project, contents = place

    with project.spawn("check", "--deep") as check:
        wait_until(contents)
        check.send_signal(signal.SIGINT)
        check.communicate()

    assert (check.returncode, contents()) == (130, [])
