"""The HTML report in headless Chromium."""

from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.support.bills import charge, import_rows
from tests.support.browsing import watch
from tests.support.ledger import load_scenario
from tests.support.project import ago
from usagehouse.pipelines.reporting import charts
from usagehouse.sources.common.interface.registry import Registry
from usagehouse.sources.registry import BUILT_IN

ATTACK = "</script><img src=x onerror=\"document.title='owned'\">"


def ask(page, chart, question):
    script = f"plot => echarts.getInstanceByDom(plot).{question}"
    return page.locator(f"{chart} .plot").evaluate(script)


def drawn_total(page, chart):
    return ask(page, chart, "getOption().series.flatMap(bars => bars.data).reduce((a, b) => a + b)")


def drawn_bars(page, chart):
    """The colour and the box on the screen of each shape that has an area, from the left."""
    page.locator(chart).scroll_into_view_if_needed()
    shapes = page.locator(f"{chart} svg path[fill^='#']").evaluate_all(
        "all => all.map(p => ({...p.getBoundingClientRect().toJSON(), c: p.getAttribute('fill')}))"
    )
    return sorted((s for s in shapes if s["width"] and s["height"]), key=lambda s: s["x"])


def point_at(page, bar, touch=False):
    middle = bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2
    page.touchscreen.tap(*middle) if touch else page.mouse.move(*middle)


@pytest.mark.parametrize(("width", "touch"), [(1200, False), (360, True)])
def test_the_page(project, cases, browser, width, touch):
    cases[0].add(ago(days=1), client_reference_id=ATTACK * 3, model=ATTACK, cost_usd="40")
    load_scenario(project, cases)
    report = project.json("report", "--since", ago(days=14).date(), "--html", "report.html")
    url = (project.folder / "report.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 1600}, has_touch=touch)
    requests, problems = watch(page)

    page.goto(url)
    page.wait_for_selector("#chart svg")

    shown = Decimal(page.inner_text("#total").replace(",", ""))
    assert abs(shown - report["total"]) <= Decimal("0.005")
    assert drawn_total(page, "#chart") == pytest.approx(float(report["total"]))
    bars = drawn_bars(page, "#chart")
    assert len({bar["c"] for bar in bars}) == 10
    plot = page.locator("#chart .plot").bounding_box()
    for label in (text.bounding_box() for text in page.locator("#chart svg text").all()):
        for start, size in (("x", "width"), ("y", "height")):
            assert -1 <= label[start] - plot[start] <= plot[size] - label[size] + 1

    point_at(page, max(bars, key=lambda bar: bar["height"]), touch)
    tooltip = page.wait_for_selector("#chart .tooltip").text_content()
    [soniox] = [p for p in report["providers"] if p["provider"] == "soniox"]
    assert f"Soniox {soniox['daily'][str(ago(days=1).date())]:.2f} USD" in tooltip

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
    page.wait_for_selector("#trend svg")

    shown = page.locator("#breakdown tbody td:nth-child(2)").all_inner_texts()
    assert (len(shown), shown[0]) == (52, "25.00")
    assert sum(Decimal(text.replace(",", "")) for text in shown) == report["total"]
    assert drawn_total(page, "#trend") == 100_000 + 9_998 + 25
    legend = page.locator("#trend .legend button").all_text_contents()
    assert (len(legend), legend[-1], "<b>bold<br>" in legend) == (12, "3 others", True)
    assert ATTACK in page.inner_text("#customers")
    assert page.title() != "owned"
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def open_march(project, browser, charges, width=1200, **options):
    rows = [charge(f"2026-03-{day:02}", cost, ProviderName=name) for name, day, cost in charges]
    import_rows(project, rows)
    project.run("report", "--month", "2026-03", "--html", "page.html")
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
    requests, problems = watch(page)
    page.goto((project.folder / "page.html").as_uri())
    return page, requests, problems


def test_credits_stack_downward_and_idle_days_are_gaps(project, browser):
    charges = [("a", 2, "1234.5"), ("b", 2, -200), ("c", 2, 300), ("d", 2, -400), ("b", 5, 900)]
    zone = "America/Los_Angeles"  # where midnight UTC is the day before
    page, _, problems = open_march(project, browser, charges, timezone_id=zone, locale="de-DE")
    colours = charts.colours_of("abcd", BUILT_IN)

    *stack, later = drawn_bars(page, "#chart")
    a, b, c, d = (next(bar for bar in stack if bar["c"] == colours[name]) for name in "abcd")
    assert (len(stack), later["c"]) == (4, colours["b"])
    zero, unit = a["bottom"], a["height"] / 1234.5
    edges = [c["bottom"], c["top"], b["top"], b["bottom"], d["top"], d["bottom"], later["bottom"]]
    amounts = [1234.5, 1534.5, 0, -200, -200, -600, 0]
    assert edges == pytest.approx([zero - unit * amount for amount in amounts], abs=0.5)
    assert later["x"] - a["x"] == pytest.approx(3 * a["width"] / 0.8, abs=1)
    assert "1 Mar" in page.locator("#chart svg text").all_text_contents()

    point_at(page, a)
    expect(page.locator("#chart .tooltip > *")).to_have_text(
        ["Monday 2 March", "a 1,234.50 USD", "b -200.00 USD", "c 300.00 USD", "d -400.00 USD"]
    )
    point_at(page, a | {"x": a["x"] + a["width"] / 0.8})
    expect(page.locator("#chart .tooltip")).to_be_hidden()
    point_at(page, drawn_bars(page, "#trend")[0])
    expect(page.locator("#trend .tooltip > *")).to_have_text(
        ["March 2026", "a 1,234.50 USD", "b 700.00 USD", "c 300.00 USD", "d -400.00 USD"]
    )

    page.set_viewport_size({"width": 360, "height": 900})
    expect(page.locator("#chart svg")).to_have_attribute("width", "310")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert drawn_bars(page, "#chart")[0]["width"] < a["width"] / 3
    assert problems == []


@pytest.mark.parametrize(("width", "touch"), [(1200, False), (360, True)])
def test_names_stay_text_in_the_legend_and_the_tooltip(project, browser, monkeypatch, width, touch):
    names = [
        *("<img src=x onerror=\"document.title='owned'\">", "<!--<script>", "&amp; <b>bold"),
        *("{a} {b0} {c} {name} {@0}", "{style|x}", "__proto__", "constructor", "0", "w" * 200),
    ]
    charges = [(name, 15, 90 - n) for n, name in enumerate([*names, "slash"])]
    # An import refuses a slash in a provider's name, but the page must not depend on that.
    names.append(ATTACK)
    monkeypatch.setattr(Registry, "title", lambda _, name: ATTACK if name == "slash" else name)
    page, requests, problems = open_march(project, browser, charges, width, has_touch=touch)

    for chart in ("#chart", "#trend"):
        legend = page.locator(f"{chart} .legend button")
        assert legend.all_text_contents() == names
        point_at(page, drawn_bars(page, chart)[0], touch)
        rows = page.locator(f"{chart} .tooltip div")
        expected = [f"{name} {90 - n}.00 USD" for n, name in enumerate(names)]
        expect(rows).to_have_text(expected)
        box = page.locator(f"{chart} .tooltip").bounding_box()
        assert 0 <= box["x"] <= width - box["width"]

        legend.nth(5).press("Enter")
        expect(legend.nth(5)).to_have_attribute("aria-pressed", "false")
        bars = drawn_bars(page, chart)
        assert len(bars) == len(names) - 1
        point_at(page, bars[-1], touch)
        expect(rows).to_have_text(expected[:5] + expected[6:])
        legend.nth(5).click()
        assert len(drawn_bars(page, chart)) == len(names)

    assert page.title() != "owned"
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (requests, problems) == ([page.url], [])
