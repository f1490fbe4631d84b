"""The HTML report in headless Chromium."""

import shutil
from decimal import Decimal

import pytest
from playwright.sync_api import sync_playwright

from tests.support.bills import charge, import_rows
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
    assert page.locator("#chart .barlayer .trace").count() == 10

    bar = max(
        (point.bounding_box() for point in page.locator("#chart .barlayer .point").all()),
        key=lambda box: box["height"],
    )
    middle = bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2
    page.touchscreen.tap(*middle) if touch else page.mouse.move(*middle)
    tooltip = page.wait_for_selector("#chart .hoverlayer .legend").text_content()
    [soniox] = [p for p in report["providers"] if p["provider"] == "soniox"]
    assert f"Soniox : {soniox['daily'][str(ago(days=1).date())]:.2f} USD" in tooltip

    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert ATTACK in page.inner_text("body")
    assert page.title() != "owned"
    assert (requests, problems) == ([url], [])


@pytest.mark.parametrize("width", [1200, 360])
def test_many_providers_and_customers_fit_and_stay_text(project, browser, width):
    project.write("customers.csv", "subject,customer\nc/*,$1\n")
    names = [ATTACK * 3, "W" * 200, *(f"customer {n}" for n in range(9_998))]
    providers = ["<b>bold<br>", *(f"cloud {n}" for n in range(13))]
    rows = [
        charge(
            f"2026-{1 + n % 3:02}-{1 + n % 28:02}" if n > 1 else "2026-03-01",
            50_000 if n < 2 else 1,
            SubAccountId=f"c/{name}",
            ProviderName=providers[n % 14],
            **{"ServiceName": name if n < 2 else "chat", "ConsumedQuantity": 1 + n % 5},
        )
        for n, name in enumerate(names)
    ]
    import_rows(project, [*rows, charge("2026-03-02", 25, ProviderName="cloud 1")])
    report = project.json("report", "--month", "2026-03", "--by", "customer", "--html", "page.html")
    page = browser.new_page(viewport={"width": width, "height": 900})

    page.goto((project.folder / "page.html").as_uri())
    page.wait_for_selector("#trend .barlayer .point")

    shown = page.locator("#breakdown tbody td:nth-child(2)").all_inner_texts()
    assert (len(shown), shown[0]) == (52, "25.00")
    assert sum(Decimal(text.replace(",", "")) for text in shown) == report["total"]
    drawn = page.evaluate("trend.data.flatMap(bars => bars.y).reduce((a, b) => a + b)")
    assert drawn == 100_000 + 9_998 + 25
    legend = page.locator("#trend .legendtext").all_text_contents()
    assert (len(legend), legend[-1], "<b>bold<br>" in legend) == (12, "3 others", True)
    assert ATTACK in page.inner_text("#customers")
    assert page.title() != "owned"
    assert page.evaluate("document.documentElement.scrollWidth") <= width
