import json
import subprocess
import sys
from unittest import mock

import dlt
import pytest
from click.testing import CliRunner

from tests.support.project import ago
from usagehouse.pipelines.cli import main
from usagehouse.pipelines.config.runtime import dlt_runtime
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.sources.common.core.errors import UsagehouseError
from usagehouse.sources.common.interface.account_settings import make_account
from usagehouse.sources.registry import BUILT_IN


@pytest.mark.quick
def test_no_key_reaches_output_logs_working_files_or_the_warehouse(
    project, cases, isolated, monkeypatch
):
    soniox, supertone, sybilion, phonexia, paged, cursor, *_ = cases
    key = soniox.api.key
    phonexia.api.account("gateway-token-123")
    phonexia.configure(headers=json.dumps({"Authorization": "Bearer gateway-token-123"}))
    phonexia.api.add(ago(hours=1), "gateway-token-123", labels={"by": "gateway-token-123"})
    soniox.add(ago(hours=1), client_reference_id=f"sent {key}", **{key: [sybilion.api.key]})
    soniox.add(ago(hours=1), cost_usd=key)
    escaped = "".join(f"\\u{ord(letter):04x}" for letter in key).encode()
    soniox.tamper(lambda r, reply: Reply(reply.encoded().replace(key.encode(), escaped, 1)))
    supertone.add(ago(hours=1), api_key="a-colleagues-live-key")
    supertone.add(ago(hours=5), api_key="a-colleagues-live-key")
    supertone.tamper(
        lambda r, reply: [b.update(starting_at="?") for b in reply.body["data"][:1]] and None
    )
    sybilion.tamper(lambda r, reply: Reply({"error": f"bad {r.headers['authorization']}"}, 401))
    paged.tamper(lambda r, reply: paged.api.error(400, f"Who is {paged.api.key}?").reply)
    cursor.tamper(lambda r, reply: Reply(f'{{"key": "{cursor.api.key}'.encode()))
    monkeypatch.setenv("USAGEHOUSE_DEBUG", "1")
    monkeypatch.setenv("RUNTIME__LOG_LEVEL", "DEBUG")
    monkeypatch.setattr("tempfile.TemporaryDirectory._rmtree", lambda *args, **kwargs: None)
    monkeypatch.setattr("usagehouse.pipelines.warehouse.warehouse.shutil", mock.Mock())

    commands = (["sync"], ["check"], ["verify"], ["status"])
    output = "".join(CliRunner().invoke(main, command).output for command in commands)

    tables = [name for (name,) in project.query("SHOW TABLES")]
    stored = repr([(project.query(f"DESCRIBE {t}"), project.query(f"FROM {t}")) for t in tables])
    parquet = list(isolated.rglob("*.parquet"))
    files = [path.read_bytes().decode("latin-1") for path in isolated.rglob("*") if path.is_file()]
    files += [repr(project.query("FROM read_parquet(?)", str(path))) for path in parquet]
    assert parquet
    assert "bad Bearer [key:" in output
    assert "sent [key:" in stored
    for text in (output, repr(tables), stored, *files):
        for secret in ("simulated-", "simulated_", "gateway-token-123", "colleagues"):
            assert secret not in text


def test_an_account_shows_no_secret_in_its_repr():
    settings = {"api_key": "the-api-key", "base_url": "https://me:the-password@example.test"}
    account = make_account(BUILT_IN["soniox"], "default", settings | {"headers": {"a": "the-b"}})

    assert "the-" not in f"{account!r} {account} {account.origin}"


@pytest.mark.parametrize(
    ("url", "warns"),
    [
        ("http://speech.example.test", True),
        ("https://speech.example.test", False),
        ("http://localhost:8000", False),
        ("http://[::1]:8000", False),
    ],
)
def test_plain_http_with_a_key_gets_a_warning(caplog, url, warns):
    account = make_account(BUILT_IN["soniox"], "default", {"api_key": "a-key", "base_url": url})

    account.warn_if_insecure()

    assert ("plain HTTP" in caplog.text) == warns


# dlt's own traffic goes through `requests`, which requests-mock intercepts.
WATCHED = """
import os, sys, requests_mock
with requests_mock.Mocker() as guard:
    guard.register_uri(requests_mock.ANY, requests_mock.ANY, status_code=204)
    if sys.argv[1] == "usagehouse":
        from usagehouse.pipelines.cli import main
        try:
            main(["sync"])
        except SystemExit as exit:
            assert exit.code == 0
    else:
        import dlt
        dlt.pipeline("control", "work", destination="duckdb").run([{"a": 1}], table_name="t")
    from dlt.common.runtime.telemetry import stop_telemetry
    stop_telemetry()  # sends what is queued
    print("sent", guard.call_count)
"""


@pytest.mark.parametrize(("program", "sends"), [("usagehouse", False), ("plain dlt", True)])
@pytest.mark.slow
def test_telemetry_is_off_even_if_the_settings_turn_it_on(project, case, program, sends):
    soniox = case("soniox")
    soniox.add(ago(hours=1))
    project.set("runtime", dlthub_telemetry="true", dlthub_telemetry_endpoint=soniox.simulator.url)
    project.monkeypatch.setenv("DLT_DATA_DIR", str(project.folder))
    project.write(".dlt/config.toml", "[runtime]\ndlthub_telemetry = true\n")

    done = subprocess.run([sys.executable, "-c", WATCHED, program], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert (int(done.stdout.split()[-1]) > 0) == sends


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("snowflake.credentials", "snowflake://me:blue%20kettle%40dawn@account/db"),
        ("filesystem.credentials.aws_secret_access_key", "blue kettle@dawn"),
        ("motherduck.credentials", "md:db?motherduck_token=blue%20kettle%40dawn"),
    ],
)
def test_a_destinations_secret_is_hidden_in_every_spelling(project, setting, value):
    section, _, key = f"destination.{setting}".rpartition(".")
    project.set(section, **{key: value})
    with dlt_runtime(BUILT_IN):
        assert dlt.secrets[f"destination.{setting}"] == value

    for spelling in ("blue kettle@dawn", "blue%20kettle%40dawn", "blue+kettle%40dawn"):
        assert "kettle" not in str(UsagehouseError(f"The driver refused {spelling}."))
