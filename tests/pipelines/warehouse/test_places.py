"""Names of folders, datasets and fields as people really have them."""

import tempfile

import pytest

from tests.support.cases import assert_exact
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago

RESERVED = ("xmin", "ctid", "tableoid", "rowid", "_month", "_change_type")
KEYWORDS = ("select", "order", "user", "filename", "file_row_number", "incoming")


def test_fields_named_as_an_engine_names_its_own(project, case):
    soniox = case("soniox")
    fields = {name: f"of {name}" for name in (*RESERVED, *KEYWORDS)}
    soniox.add(ago(minutes=5), **fields, tags=[fields])

    project.sync()
    project.sync()  # which merges

    assert_exact(soniox)
    columns = [*(f"provider_{name.lstrip('_')}" for name in RESERVED), *KEYWORDS]
    for table in (soniox.table, f"{soniox.table}__tags"):
        [row] = project.rows(f"FROM {table}")
        assert [row[column] for column in columns] == list(fields.values())


@pytest.mark.parametrize(
    "name", ["costs [prod]", "My%20Project", "it's #1? *{a,b}* 100% é=이름\\;"]
)
def test_any_folder_name_works(project, case, monkeypatch, name):
    (folder := project.folder / name).mkdir()
    project.move_to(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    soniox = case("soniox")
    soniox.add(ago(minutes=5))
    project.write("rates.csv", "provider,meter,price,unit,currency\n")

    project.sync()
    project.sync()
    project.run("report", "--html", folder / "spend.html")
    exported = project.json("export", "--format", "csv", "--out", folder / name)["files"][2]

    assert exported["rows"] == len((folder / name / "monthly_spend.csv").read_text().split()) - 1
    assert project.json("sql", f"SELECT count(*) AS n FROM {soniox.table}") == [{"n": 1}]
    assert {path.name for path in folder.parent.iterdir()} == {name}
    project.move_to(folder.rename(folder.with_name("plain")))  # for the test's own readers
    monkeypatch.setattr(tempfile, "tempdir", str(project.folder))
    assert_exact(soniox)
    assert_roll_ups_match(project)


def test_a_mistyped_dataset_is_answered_with_those_that_exist(project, case):
    case("soniox")
    project.sync()
    project.sync("--dataset", "second")

    for command in ("status", "verify", "report"):
        errors = project.run(command, "--dataset", "usgae", code=2).stderr
        assert "Those that exist: second, usage." in errors
