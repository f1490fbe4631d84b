import sys

import pytest

import usagehouse
from tests.support.cases import assert_exact
from tests.support.project import REPOSITORY, ago, midnight
from usagehouse.sources.registry import BUILT_IN


@pytest.mark.quick
def test_sync_returns_its_result(project, case):
    soniox, sybilion = case("soniox"), case("sybilion", api_key="a-wrong-key")
    soniox.add(ago(days=1))

    result = usagehouse.sync(since=midnight(3).date(), database=project.database)

    assert_exact(soniox)
    assert [(str(a), a.status, a.rows_added) for a in result.accounts] == [
        (soniox.name, "ok", 1),
        (sybilion.name, "failed", 0),
    ]
    with pytest.raises(usagehouse.UsagehouseError, match="sybilion/default: HTTP 401"):
        result.raise_on_failure()
    assert usagehouse.sync(accounts=["soniox/default"]).ok
    with pytest.raises(usagehouse.SettingsError, match="Choose from: soniox/default"):
        usagehouse.sync("soniox", accounts=["defualt"])


@pytest.mark.parametrize(
    ("arguments", "module", "command"),
    [
        (["postgres"], "psycopg2", 'pip install "usagehouse[postgres]"'),
        (["filesystem"], "deltalake", 'pip install "usagehouse[delta]"'),
        (["filesystem", "--spark-url", "sc://127.0.0.1"], "pyspark", '"usagehouse[spark]"'),
        (["snowflake"], "snowflake", 'pip install "dlt[snowflake]"'),
    ],
)
def test_a_missing_extra_gets_its_install_command(
    project, case, monkeypatch, arguments, module, command
):
    case("soniox")
    monkeypatch.setitem(sys.modules, module, None)

    assert command in project.run("sync", "--destination", *arguments, code=2).stderr


def test_only_a_providers_own_files_and_the_registry_name_it():
    code = [p for folder in ("sources", "pipelines") for p in (REPOSITORY / folder).rglob("*.py")]
    code = [p for p in code if p.parent.name != "apis"]  # a vendor's made-up replies name others
    for name in BUILT_IN:
        others = [p for p in code if name not in (p.parent.name, p.stem) and p.stem != "registry"]
        # The demo picks some for a budget or a hard case; help texts may use one as an example.
        quoting = {
            p.relative_to(REPOSITORY).as_posix() for p in others if f'"{name}"' in p.read_text()
        }
        assert quoting <= {"pipelines/simulator/run.py", "pipelines/simulator/hard_cases.py"}
