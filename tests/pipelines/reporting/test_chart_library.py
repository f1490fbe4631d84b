import hashlib
import tomllib

from tests.support.bills import charge, import_rows
from usagehouse.pipelines.reporting.page import VENDOR

RECORD = tomllib.loads((VENDOR / "echarts.toml").read_text())


def test_the_library_is_the_recorded_release():
    script = (VENDOR / RECORD["file"]).read_bytes()

    assert hashlib.sha256(script).hexdigest() == RECORD["sha256"]
    assert f'.version="{RECORD["version"]}"'.encode() in script


def test_the_page_carries_the_library_and_its_licences(project):
    import_rows(project, [charge("2026-03-02", 25)])

    project.run("report", "--month", "2026-03", "--html", "page.html")

    page = (project.folder / "page.html").read_text("utf-8")
    assert "Licensed to the Apache Software Foundation" in page
    assert "Content-Security-Policy\" content=\"default-src 'none';" in page
    licences = ("LICENSE", "NOTICE", "licenses/LICENSE-d3", "licenses/LICENSE-zrender")
    for name in (RECORD["file"], *licences):
        assert (VENDOR / name).read_text("utf-8") in page
