"""Bills in buckets: S3 on SeaweedFS, Azure on Azurite, and Google on an emulator."""

import os
import re
import uuid

import pytest
import tomlkit

from tests.support.bills import totals
from tests.support.buckets import azurite, google_emulator, seaweedfs
from tests.support.cloud_exports import (
    APRIL,
    aws_overwriting,
    aws_row,
    azure,
    azure_row,
    daily,
    saved,
)

# Or gcsfs would ask Google, over gRPC, what kind of bucket each one is.
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="module", params=[seaweedfs, azurite, google_emulator])
def store(request):
    with request.param() as running:
        yield running


@pytest.fixture
def bucket(store, project):
    store.files.mkdir(name := f"bills-{uuid.uuid4().hex[:8]}")
    project.write(".dlt/secrets.toml", tomlkit.dumps({"sources": {"filesystem": store.settings}}))
    return f"{store.protocol}://{name}"


def upload(store, folder, files):
    for name, content in files.items():
        store.files.pipe_file(f"{folder}/{name}", content)


def downloads(store):
    """Google's API tells about an object at the address from which it gives it with alt=media."""
    is_download = r"GET [^?]*\.(gz|csv|parquet)(\?|$)"
    if store.protocol == "gs":
        is_download += ".*alt=media"
    return [request for request in store.requests if re.match(is_download, request)]


def test_a_watched_bucket_follows_its_runs_and_a_quiet_sync_only_lists(store, bucket, watched):
    watched.set(path=f"{bucket}/reports")
    parts = daily(2, row=aws_row), daily(4, first=3, row=aws_row)
    upload(store, f"{bucket}/reports", aws_overwriting(1, *parts))
    for run in (2, 5):
        files = azure(run, daily(run, row=azure_row), ending=".parquet")
        upload(store, f"{bucket}/reports", files)
    watched.project.run("check")
    store.requests.clear()

    watched.sync()
    assert totals(watched.project) == {"aws": 40, "microsoft": 50}
    assert len({request.partition("?")[0] for request in downloads(store)}) == 3

    upload(store, f"{bucket}/reports", aws_overwriting(2, daily(6, row=aws_row)))
    assert "40 before, 60 after" in watched.sync()

    store.requests.clear()
    assert watched.project.json("sync")["imports"] == []
    assert 0 < len(store.requests) < 20
    assert not downloads(store)


def test_import_takes_an_address_or_a_pattern(store, bucket, project):
    bills = {
        "a 1.csv.gz": daily(1),
        "a 2.csv.gz": daily(2, first=2),
        "b.zip": daily(3, month=APRIL),
    }
    upload(store, bucket, {name: saved(name, rows) for name, rows in bills.items()})

    project.run("import", f"{bucket}/a*.gz")
    project.run("import", f"{bucket}/b.zip")

    assert totals(project) == {"aws": 50}
    assert "matches no file" in project.run("import", f"{bucket}/c.csv", code=2).stderr
    assert f"{bucket}-gone" in project.run("import", f"{bucket}-gone/c.csv", code=2).stderr


def test_a_source_may_have_credentials_of_its_own(store, bucket, watched):
    upload(store, bucket, azure(1, daily(3)))
    watched.set(path=bucket)

    def sync_with(settings, code):
        secrets = tomlkit.dumps({"sources": {"files": {"bills": settings}}})
        watched.project.write(".dlt/secrets.toml", secrets)
        return watched.sync(code=code)

    if store.protocol == "s3":
        wrong = store.settings["credentials"] | {"aws_secret_access_key": "a-wrong-secret"}
        refusal = sync_with({"credentials": wrong}, code=2)
        assert f"Cannot read {bucket}" in refusal
        assert "a-wrong-secret" not in refusal
    sync_with(store.settings, code=0)
    assert watched.total == 30
