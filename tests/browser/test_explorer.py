"""The explorer in headless Chromium."""

import duckdb
from playwright.sync_api import expect

from tests.support.browsing import watch
from tests.support.explorer import NASTY, explorer, load_ledger
from tests.support.months import INVOICES, bill

MARCH = "since=2026-03-01&until=2026-04-01"


def shows(page, title):
    expect(page.get_by_role("heading", name=title, exact=True)).to_be_visible(timeout=20_000)
    page.wait_for_selector("main[aria-busy=false]")


def names(page):
    return page.locator("tbody td.name bdi")


def test_from_the_chart_down_to_a_record_and_back(project, browser):
    load_ledger(project)
    page = browser.new_page(viewport={"width": 1280, "height": 1100})
    requests, problems = watch(page)
    with explorer(project) as server:
        page.goto(f"{server.base_url}/")
        page.get_by_role("link", name="Show April 2026").click()
        expect(page.locator("#total")).to_have_text("1,000.00")

        page.goto(f"{server.base_url}/?{MARCH}&by=customer")
        shows(page, "By customer")
        expect(names(page)).to_have_text(["Acme", "Globex", "Unassigned", NASTY])
        page.get_by_role("link", name="Customer", exact=True).click()
        expect(names(page)).to_have_text([NASTY, "Acme", "Globex", "Unassigned"])
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert download.value.path().read_text().splitlines()[3].startswith("Globex,14,0,14,1")

        plot = page.locator(".plot")
        x, y = plot.evaluate(
            "plot => echarts.getInstanceByDom(plot).convertToPixel('grid', [1, 9])"
        )
        plot.click(position={"x": x, "y": y})
        shows(page, "By provider")
        acme, total = page.url, page.locator("#total").inner_text()
        assert "where=customer%3DAcme" in acme
        for level in ("By product", "By subject", "By meter", "Records, the latest first"):
            page.locator("tbody tr").first.locator("td").last.click()
            shows(page, level)
        assert page.locator("#total").get_attribute("title") == "24.000000000000000001"
        expect(page.locator("tbody tr")).to_have_count(1)

        for _ in range(4):
            page.go_back()
        shows(page, "By provider")
        assert (page.url, page.locator("#total").inner_text()) == (acme, total)
        page.reload()
        expect(page.locator("#total")).to_have_text(total)
        assert "Price\n-6.00" in page.locator(".card", has_text="Why it changed").inner_text()

        page.get_by_role("link", name="Remove the filter customer Acme").press("Enter")
        expect(page.locator(".chip")).to_have_count(0)
        page.get_by_role("button", name="+ Filter").press("Enter")
        page.get_by_label("Dimension").select_option("customer")
        page.keyboard.type("onerror")
        expect(page.locator(".choices button")).to_have_text([NASTY])
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#total")).to_have_text("0.50")
        plot.hover()

        visits = page.evaluate("history.length")
        page.locator("#last").press_sequentially("03202026", delay=250)
        page.keyboard.press("Enter")
        expect(page.locator(".heading")).to_contain_text("20 Mar 2026")
        assert page.evaluate("history.length") == visits + 1

        assert page.title() == "Spend · Usagehouse"
        assert problems == []
        assert all(url.startswith(str(server.base_url)) for url in requests)

        with duckdb.connect(project.database):
            page.get_by_label("Group by").select_option("meter")
            expect(page.get_by_role("status")).to_contain_text("A sync is under way")
        shows(page, "By meter")
        page.goto(f"{server.base_url}/?by=colour")
        expect(page.get_by_role("alert")).to_contain_text("Unknown dimension 'colour'")


def test_the_other_pages_on_a_dark_phone_with_10000_customers(project, browser):
    rows = "".join(f"2026-03-05,chat,Customer {n},{n}\n" for n in range(1, 10_001))
    bill(project, f"day,product,customer,cost\n{rows}")
    project.write("invoices.csv", f"{INVOICES}llm,,2026-03,INV-7,USD,50005000,\n")
    project.run("close", "2026-03")
    bill(project, "day,product,customer,cost\n2026-03-09,chat,Customer 7777,3\n", "--add")
    page = browser.new_page(viewport={"width": 360, "height": 700}, color_scheme="dark")
    _, problems = watch(page)

    def fits():
        return page.evaluate("document.documentElement.scrollWidth") <= 360

    with explorer(project) as server:
        page.goto(f"{server.base_url}/customers?{MARCH}")
        shows(page, "Cost and margin")
        expect(names(page)).to_have_count(50)
        page.get_by_label("Search customers").press_sequentially("er 7777", delay=150)
        expect(names(page)).to_have_text(["Customer 7777"], timeout=20_000)
        expect(page.get_by_label("Search customers")).to_be_focused()
        expect(page.locator("tfoot")).to_contain_text("7,780.00")
        assert fits()
        names(page).click()
        shows(page, "Statement")
        expect(page.locator("#total")).to_have_text("7,780.00")
        expect(page.locator("tfoot")).to_contain_text("7,777.00")  # as it was sent
        assert fits()

        for url, title, texts in (
            ("month-end?month=2026-03", "March 2026", ["Closed", "INV-7", "different", "+3.00"]),
            ("month-end?month=2026-04", "April 2026", ["Ready to close", "March 2026", "+3.00"]),
            ("health", "Health", ["Current", "restatement", "llm.csv"]),
            (f"?{MARCH}&by=customer", "By customer", ["All 10,000", "All others"]),
            (f"?{MARCH}&by=records", "Records, the latest first", ["50 of 10,001"]),
        ):
            page.goto(f"{server.base_url}/{url}")
            shows(page, title)
            for text in texts:
                expect(page.locator("main")).to_contain_text(text)
            assert fits(), url

    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(15, 19, 26)"
    assert problems == []
