import re

from tests.support.project import REPOSITORY

PAGES = [*sorted(REPOSITORY.glob("*.md")), *sorted((REPOSITORY / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, anchor)


def test_every_guarantee_names_a_test_that_exists():
    named = re.findall(r"`(test_\w+)`", (REPOSITORY / "docs/guarantees.md").read_text("utf-8"))
    code = "".join(path.read_text("utf-8") for path in (REPOSITORY / "tests").rglob("test_*.py"))

    assert len(named) > 30
    assert [name for name in named if f"def {name}(" not in code] == []
