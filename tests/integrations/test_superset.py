"""The shipped dashboard, in a real Superset and a real browser, on DuckDB and on PostgreSQL."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.conftest import QUIET
from tests.support.cases import Soniox
from tests.support.destinations import PostgresProject
from tests.support.project import REPOSITORY, Project, ago
from tests.support.servers import free_port, serving

PROGRAMS = REPOSITORY / ".venv-superset/bin"
DASHBOARD = REPOSITORY / "integrations/superset/dashboard"
PLACEHOLDER = "/path/to/usagehouse.duckdb"
PATIENCE = 300_000  # milliseconds
HALF_A_CENT = 0.00501
NULL = "N/A"
NO_OTHER_HOST = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
READER = """
import duckdb, sys
with duckdb.connect("usagehouse.duckdb", read_only=True):
    print("open", flush=True)
    sys.stdin.read()
"""


def environment(home):
    return {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "TZ": "UTC",
        "SUPERSET_HOME": str(home),
        "SUPERSET_CONFIG_PATH": str(REPOSITORY / "tests/integrations/superset_config.py"),
        "SCARF_ANALYTICS": "false",
    }


def superset(home, *arguments):
    command = [PROGRAMS / "superset", *arguments]
    done = subprocess.run(command, env=environment(home), cwd=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="session")
def new_superset(tmp_path_factory):
    home = tmp_path_factory.mktemp("superset")
    admin = ("username", "password", "firstname", "lastname")
    superset(home, "db", "upgrade")
    superset(home, "fab", "create-admin", *(f"--{n}=admin" for n in admin), "--email=a@example.com")
    superset(home, "init")
    return home


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "usagehouse", "demo", "--database", "usagehouse.duckdb"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    for name in ("rates.csv", "customers.csv", "allocations.csv"):
        shutil.copy(REPOSITORY / "pipelines/simulator" / name, folder)
    return folder


@pytest.fixture(params=["duckdb", "postgres"])
def warehouse(request, demo, tmp_path, monkeypatch):
    """The demo's warehouse, and the edit that points the dashboard at it."""
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    if request.param == "duckdb":
        project = Project(tmp_path, monkeypatch)
        # Superset could not open the file beside this reader if it asked to write.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", READER], **pipes) as reader:
            assert reader.stdout.readline() == b"open\n"
            yield project, (re.escape(PLACEHOLDER), str(project.database))
        return
    project = PostgresProject(tmp_path, monkeypatch, request.getfixturevalue("postgres"))
    project.run("copy", "--destination", "duckdb", "--to", "postgres")
    project.execute("""
        CREATE ROLE analyst LOGIN PASSWORD 'reads';
        GRANT USAGE ON SCHEMA usage TO analyst;
        GRANT SELECT ON usage.daily_usage, usage.customer_costs, usage.customer_margins,
            usage.ledger_status TO analyst
    """)
    yield project, ("duckdb://.*", f"postgresql://analyst:reads@{project.url.split('@')[1]}")


@contextmanager
def superset_with_dashboard(new_superset, folder, edit):
    """The steps of docs/bi.md."""
    home = shutil.copytree(new_superset, folder / "superset")
    database = shutil.copytree(DASHBOARD, home / "dashboard") / "databases/usagehouse.yaml"
    database.write_text(re.sub(*edit, database.read_text()))
    pack = [sys.executable, "-m", "zipfile", "-c", "dashboard.zip", "dashboard"]
    subprocess.run(pack, cwd=home, check=True)
    superset(home, "import-dashboards", "--path", "dashboard.zip", "--username", "admin")
    port = free_port()
    options = ["--bind", f"127.0.0.1:{port}", "--threads", 8, "--timeout", 600]
    command = [PROGRAMS / "gunicorn", *options, "superset.app:create_app()"]
    with serving(command, port, env=environment(home), cwd=home):
        yield f"http://127.0.0.1:{port}"


class Dashboard:
    def __init__(self, page):
        self.page, self.replies, self.requests = page, [], []
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: self.requests.append(request))
        page.on("response", self._note)

    def _note(self, reply):
        if "/api/v1/chart/data" in reply.url:
            self.replies.append(reply)

    def open(self, url):
        self.page.goto(f"{url}/login/?next=/superset/dashboard/usagehouse/")
        self.page.fill("#username", "admin")
        self.page.fill("#password", "admin")
        self.page.press("#password", "Enter")
        self._wait()

    def refresh(self):
        self.replies.clear()
        self.page.get_by_label("Menu actions trigger").click()
        self.page.get_by_text("Refresh dashboard").click()
        self._wait()

    def _wait(self):
        charts = len(list(DASHBOARD.glob("charts/*.yaml")))
        while len(self.replies) < charts:
            self.page.wait_for_event("response")
        assert [reply.text() for reply in self.replies if not reply.ok] == []
        drawn = self.page.locator(".slice_container").filter(
            has=self.page.locator(".header-line, canvas, tbody tr")
        )
        expect(drawn).to_have_count(charts, timeout=PATIENCE)
        self.page.wait_for_timeout(2000)  # the bars grow for a second

    def chart(self, name):
        return self.page.locator(".chart-slice").filter(has=self.page.get_by_text(name, exact=True))

    def number(self, name):
        return number(self.chart(name).locator(".header-line").inner_text())

    def table(self, name):
        rows = self.chart(name).locator("tbody tr")
        cells = rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
        return [row for row in cells if row]

    def spend(self, by):
        return {tuple(keys): number(cost) for *keys, cost in self.table(f"By {by}")}

    def direct_cost(self, customer):
        return next(number(row[2]) for row in self.table("Margins") if row[0] == customer)

    def bars(self):
        """A canvas has no text, so this is the reply that it was drawn from."""
        results = [reply.json()["result"][0] for reply in self.replies]
        [days] = [result["data"] for result in results if "usage_day" in result["colnames"]]
        return {
            (provider, str(datetime.fromtimestamp(day["usage_day"] / 1000, UTC).date())): cost
            for day in days
            for provider, cost in day.items()
            if provider != "usage_day" and cost
        }

    def hosts(self):
        """Chromium also lists what the page's security policy kept it from sending."""
        sent = [urlsplit(request.url) for request in self.requests if request.failure != "csp"]
        return {url.hostname for url in sent if url.scheme not in ("blob", "data")}


def number(text):
    return 0 if text == NULL else float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def to_the_cent(expected):
    return pytest.approx(expected, abs=HALF_A_CENT, rel=0)


def assert_equals_report(dashboard, project):
    report = project.json("report")
    assert dashboard.number("Total spend") == to_the_cent(float(report["total"]))
    estimated = dashboard.number("Of that, estimated from the rate card")
    assert estimated == to_the_cent(float(report["estimated_total"]))
    unpriced = sum(row["records"] for row in report["unpriced"])
    assert dashboard.number("Records without a price") == unpriced

    for by in ("provider", "product", "customer"):
        breakdown = project.json("report", "--by", by)["breakdown"]
        expected = {
            (row["provider"], row["name"]) if by == "product" else (row["name"],): float(
                row["cost"]
            )
            for row in breakdown["rows"]
        }
        shown = dashboard.spend(by)
        # The report has one row for all that has no name, and the table one for each provider.
        nameless = [shown.pop(key) for key in list(shown) if key[-1] in (NULL, "(no customer)")]
        unassigned = float(breakdown["unassigned"]["cost"])
        assert sum(nameless) == pytest.approx(unassigned, abs=HALF_A_CENT * len(nameless))
        # The report leaves out what costs nothing, unless it cost something the month before.
        nothing = dict.fromkeys([*shown, *expected], 0)
        assert nothing | shown == to_the_cent(nothing | expected)

    margins = {
        row["customer"] or "(no customer)": float(row["margin"])
        for row in report["margins"]["rows"]
    }
    shown = {name: number(margin) for name, *_, margin in dashboard.table("Margins")}
    assert shown == to_the_cent(margins)

    daily = {
        (provider["provider"], day): float(cost)
        for provider in report["providers"]
        for day, cost in provider["daily"].items()
        if cost
    }
    assert dashboard.bars() == pytest.approx(daily, abs=1e-8)

    slowest_last = sorted(report["cut_offs"], key=lambda feed: feed["read_until"], reverse=True)
    read = {
        (f["provider"], f["account"]): f["read_until"][:16].replace("T", " ") for f in slowest_last
    }
    rows = [row for row in dashboard.table("Freshness") if row[0] != "files"]
    assert {(provider, account): until for provider, account, _, until in rows} == read
    assert {row[2] for row in rows} == {"ok"}


def test_the_dashboard_equals_the_report_before_and_after_a_sync(
    new_superset, warehouse, simulator
):
    project, edit = warehouse
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "This test needs Chromium on the PATH."
    with ExitStack() as stack:
        url = stack.enter_context(superset_with_dashboard(new_superset, project.folder, edit))
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=chromium, args=[*QUIET, NO_OTHER_HOST])
        # West of UTC, a date that was taken for a time would slip to the day before.
        size = {"width": 1500, "height": 1620}
        dashboard = Dashboard(browser.new_page(viewport=size, timezone_id="America/Los_Angeles"))

        dashboard.open(url)
        if os.environ.get("PICTURE") and type(project) is Project:
            dashboard.page.screenshot(path=os.environ["PICTURE"])
        assert_equals_report(dashboard, project)
        total, direct = dashboard.number("Total spend"), dashboard.direct_cost("Acme")

        account = Soniox(simulator, project)
        account.configure(start_date=ago(days=2).date())
        account.add(ago(minutes=1), client_reference_id="acme-new", cost_usd="1000")
        project.sync()
        dashboard.refresh()

        assert dashboard.number("Total spend") == to_the_cent(total + 1000)
        assert dashboard.direct_cost("Acme") == to_the_cent(direct + 1000)
        assert ["soniox", "default"] in [row[:2] for row in dashboard.table("Freshness")]
        assert_equals_report(dashboard, project)
        assert dashboard.hosts() == {"127.0.0.1"}
