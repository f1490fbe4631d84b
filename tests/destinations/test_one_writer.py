"""Destinations that have neither a lock of their own nor a folder on this machine."""

import os
import socket
import threading
from datetime import timedelta

import pytest

from tests.support.cases import assert_exact
from tests.support.destinations import ClickHouseProject, LakeProject
from tests.support.project import ago, wait_until
from usagehouse.pipelines.app import open_project
from usagehouse.pipelines.warehouse import claim
from usagehouse.pipelines.warehouse.errors import WarehouseError
from usagehouse.pipelines.writer import writing


@pytest.fixture(params=["bucket", "clickhouse"])
def project(request, tmp_path, monkeypatch):
    if request.param == "bucket":
        return LakeProject(tmp_path, monkeypatch, request.getfixturevalue("s3"))
    return ClickHouseProject(tmp_path, monkeypatch, request.getfixturevalue("clickhouse"))


def test_the_lock_holds_across_temporary_and_home_folders(project, case, tmp_path):
    soniox, may_answer = case("soniox"), threading.Event()
    soniox.add(ago(days=1))
    soniox.tamper(lambda *_: may_answer.wait(60) and None)
    project.set("usagehouse", busy_wait_seconds=0)
    (elsewhere := tmp_path / "private").mkdir()

    folders = dict.fromkeys(("TMPDIR", "HOME"), str(elsewhere))
    with project.spawn("sync", env=os.environ | folders, cwd=elsewhere) as first:
        wait_until(lambda: list(elsewhere.glob("usagehouse-*")))
        assert "Another sync" in project.run("sync", code=75).stderr
        may_answer.set()
        assert first.wait(120) == 0, first.stderr.read()

    project.sync()
    assert_exact(soniox)


def test_a_writer_on_another_machine_is_kept_out_or_detected(project, case, monkeypatch):
    case("soniox")
    project.sync()
    assert project.value("SELECT count(*) FROM writer_claim") == 0

    def claim_from_afar():
        with monkeypatch.context() as there, open_project() as opened:
            there.setattr(socket, "gethostname", lambda: "far-away")
            with opened.warehouse.writing() as session:
                claim.Claim("it").take_or_renew(session)

    claim_from_afar()
    assert "on far-away" in project.run("sync", code=75).stderr
    monkeypatch.setattr(claim, "LAPSES_AFTER", timedelta(0))  # as if it was killed long ago
    project.sync()

    with (
        open_project() as opened,
        writing(opened.warehouse, ["test"]) as writer,
        pytest.raises(WarehouseError, match=r"second writer .* far-away"),
        writer.as_found(),
    ):
        claim_from_afar()
    assert project.value("SELECT host FROM writer_claim") == "far-away"
