"""The HTML report in headless Chromium."""

import shutil
from decimal import Decimal

import pytest
from playwright.sync_api import sync_playwright

from tests.support.ledger import load_scenario
from tests.support.project import ago

ATTACK = "</script><img src=x onerror=\"document.title='owned'\">"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "These tests need Chromium on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.mark.parametrize(("width", "touch"), [(1200, False), (360, True)])
def test_the_page(project, cases, browser, width, touch):
    cases[0].add(ago(days=1), client_reference_id=ATTACK * 3, model=ATTACK, cost_usd="40")
    load_scenario(project, cases)
    report = project.json("report", "--since", ago(days=14).date(), "--html", "report.html")
    url = (project.folder / "report.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 1600}, has_touch=touch)
    requests, problems = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))

    page.goto(url)
    page.wait_for_selector(".barlayer .point")

    shown = Decimal(page.inner_text("#total").replace(",", ""))
    assert abs(shown - report["total"]) <= Decimal("0.005")
    drawn = page.evaluate("chart.data.flatMap(bars => bars.y).reduce((a, b) => a + b)")
    assert drawn == pytest.approx(float(report["total"]))
    assert page.locator(".barlayer .trace").count() == 10

    bar = max(
        (point.bounding_box() for point in page.locator(".barlayer .point").all()),
        key=lambda box: box["height"],
    )
    middle = bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2
    page.touchscreen.tap(*middle) if touch else page.mouse.move(*middle)
    tooltip = page.wait_for_selector(".hoverlayer .legend").text_content()
    [soniox] = [p for p in report["providers"] if p["provider"] == "soniox"]
    assert f"Soniox : {soniox['daily'][str(ago(days=1).date())]:.2f} USD" in tooltip

    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert ATTACK in page.inner_text("body")
    assert page.title() != "owned"
    assert (requests, problems) == ([url], [])
