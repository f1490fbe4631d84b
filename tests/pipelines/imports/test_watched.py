from tests.support.bills import as_csv, charge, totals

SETTINGS = """
[sources.files.aws]
path = "exports"

[sources.files.llm]
path = "console/*.csv"
provider = "llm"
currency = "EUR"
map = { period_start = "Tag", cost = "Betrag" }
"""


def test_a_sync_imports_what_is_new_or_changed(project):
    project.write(".dlt/config.toml", SETTINGS)
    project.write("exports/2026-03/cur-00001.csv", as_csv([charge("2026-03-01", "1")]))
    project.write("exports/2026-03/cur-00002.csv", as_csv([charge("2026-03-02", "2")]))
    project.write("exports/manifest.json", "{}")
    project.write("console/march.csv", "Tag;Betrag\n01.03.2026;0,50\n")
    project.sync()
    assert totals(project) == {"aws": 3, "llm": 0.5}
    assert project.json("sync")["imports"] == []

    project.write("exports/2026-03/cur-00002.csv", as_csv([charge("2026-03-02", "20")]))
    project.write("exports/2026-04/cur-00001.csv", as_csv([charge("2026-04-01", "100")]))
    project.write("console/march (1).csv", "Tag;Betrag\n01.03.2026;0,75\n")
    assert 'Set overlap = "replace" in [sources.files.llm]' in project.run("sync", code=2).stderr
    assert totals(project) == {"aws": 121, "llm": 0.5}

    project.write(".dlt/config.toml", SETTINGS + 'overlap = "replace"\n')
    (project.folder / "exports/2026-04/cur-00001.csv").unlink()
    project.sync("files")
    assert totals(project) == {"aws": 121, "llm": 0.75}


def test_a_mistake_in_the_settings_is_named(project):
    for section, complaint in (
        ('[sources.files]\npath = "x"', "Give each source of files a name"),
        ('[sources.files.a]\npth = "x"', "Did you mean 'path'"),
        ('[sources.files.a]\npath = "x"', "x, the path of [sources.files.a], does not exist"),
    ):
        project.write(".dlt/config.toml", section)
        assert complaint in project.run("sync", code=2).stderr
