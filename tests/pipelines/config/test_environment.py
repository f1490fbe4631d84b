"""Variables and settings that are meant for other programs change nothing."""

import os
import subprocess
import sys

import pytest

from tests.support.cases import assert_exact
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago

FOREIGN = {
    **dict.fromkeys(("FULL_REFRESH", "DEV_MODE", "PIPELINES__DEV_MODE"), "true"),
    **dict.fromkeys(("DATASET_NAME", "PIPELINE_NAME", "DESTINATION", "DESTINATION_TYPE"), "other"),
    **dict.fromkeys(("STAGING_TYPE", "ENVIRONMENT", "LOADER_FILE_FORMAT", "PROGRESS"), "other"),
    **dict.fromkeys(("WORKERS", "LOAD__WORKERS", "PORT", "BUFFER_MAX_ITEMS", "DEBUG"), "many"),
    **dict.fromkeys(("PASSWORD", "HOST", "DATABASE", "USERNAME", "QUERY", "BUCKET_URL"), "other"),
    **dict.fromkeys(("CREDENTIALS", "DESTINATION__CREDENTIALS"), "mysql://me:pw@127.0.0.1:1/x"),
    **dict.fromkeys(("DLT_PROJECT_DIR", "DLT_LOCAL_DIR", "DLT_CONFIG_FOLDER"), "elsewhere"),
    **dict.fromkeys(("SSLKEYLOGFILE", "SSL_CERT_FILE", "NETRC"), "/no/such/file"),
    "REFRESH": "drop_sources",
    "USAGEHOUSE_SYNC__DEV_MODE": "true",
    "SCHEMA__NAMING": "sql_upper",
    "SOURCES__SCHEMA__NAMING": "direct",
    "SOURCES__SUPERSTORE__API_KEY": "of-another-source",
    "NORMALIZE__PARQUET_NORMALIZER__ADD_DLT_ID": "true",
    "RUNTIME__LOG_LEVEL": "loud",
    "DESTINATION__FILESYSTEM__LAYOUT": "{schema_name}/{table_name}/{load_id}.{file_id}.{ext}",
    "DESTINATION__DUCKDB__CREATE_INDEXES": "true",
    "DLT_DEFAULT_NAMING_MODULE": "direct",
    "DLT_DLT_ID_LENGTH_BYTES": "many",
    "DLT_INTERVAL_TIMEZONE": "Asia/Tokyo",
    "PGOPTIONS": "-c default_transaction_read_only=on",
    "PGCLIENTENCODING": "LATIN1",
    "PGDATESTYLE": "German",
    "PGSERVICE": "absent",
    "TZ": "Pacific/Kiritimati",
}


@pytest.mark.slow
def test_variables_meant_for_other_programs_change_nothing(project, case, monkeypatch):
    soniox = case("soniox")
    project.write(".dlt/config.toml", 'dev_mode = true\n[load]\nworkers = "many"\n')
    soniox.add(ago(minutes=5), client_reference_id="이름")

    for command in ("sync", "sync", "verify", "report"):  # the second sync merges
        with monkeypatch.context() as foreign:
            for name, value in FOREIGN.items():
                foreign.setenv(name, value)
            process = project.spawn(command)
        errors = process.communicate()[1]
        assert process.returncode == 0, errors

    assert_exact(soniox)
    assert_roll_ups_match(project)
    assert "Did you mean SUPERTONE?" in errors


@pytest.mark.duckdb_only
def test_a_setting_with_an_accent_is_read_under_an_ascii_locale(project):
    project.write(".dlt/config.toml", '[usagehouse.budgets]\n"customer/Söhne" = "lots"')
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "usagehouse", "alerts"]

    done = subprocess.run(command, env=os.environ | ascii_only, capture_output=True)

    assert b"hne is 'lots'. It must be a number" in done.stderr


_LIBRARY_CALL = """
import sys
def watch(event, args):
    # NumPy, where it is installed, sets this one for as long as it is being imported.
    if event in ("os.putenv", "os.unsetenv") and args[0] != b"OPENBLAS_MAIN_FREE":
        print(args[0])
sys.addaudithook(watch)
import usagehouse
usagehouse.sync().raise_on_failure()
"""


@pytest.mark.slow
def test_a_library_call_leaves_the_environment_alone(project, case):
    soniox = case("soniox")
    soniox.add(ago(minutes=5))
    unusable = ("DLT_DLT_ID_LENGTH_BYTES", "PGSERVICE")  # which no one in the process could use
    environment = os.environ | {k: v for k, v in FOREIGN.items() if k not in unusable}

    done = subprocess.run(
        [sys.executable, "-c", _LIBRARY_CALL], env=environment, capture_output=True
    )

    assert (done.returncode, done.stdout) == (0, b""), done.stderr
    assert_exact(soniox)
