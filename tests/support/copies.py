"""A warehouse with one of everything, and all that a copy of it must keep."""

from collections import Counter

from tests.support.ledger import load_scenario
from tests.support.project import ago

AWKWARD = '\ufeffit\'s "100%s", a \\ and a\r\nnew line, \\., 이름'


def load_everything(project, cases):
    soniox = cases[0]
    project.set("usagehouse", timezone="America/St_Johns", reporting_currency="EUR")
    soniox.add(ago(days=1), client_reference_id=AWKWARD, tags=["a", ""], retries=1, is_new=True)
    soniox.add(ago(days=1), client_reference_id="", retries="n/a", seen_at="2026-01-01T00:00:00Z")
    soniox.add(ago(days=1), uuid=None)
    soniox.add(ago(days=1), cost_usd="99999999999999999999.5", input_text_tokens=10**21)
    soniox.add(ago(days=2), cost_usd="99999999999999999999.5")
    load_scenario(project, cases)
    project.run("verify", "--repair", code=None)
    project.run("accounts", "retire", "supertone/default")
    # From here on, only the warehouse knows these.
    project.unset("usagehouse", "timezone", "reporting_currency")
    (project.folder / "rates.csv").unlink()


def contents(project):
    tables = [name for (name,) in project.query("SHOW TABLES") if not name.startswith("_dlt")]
    return {
        table: Counter(frozenset(row.items()) for row in project.rows(f"FROM {table}"))
        for table in tables
        if table not in ("unfinished_copy", "writer_claim")
    }


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for table, rows in expected.items():
        assert list(found[table] - rows)[:1] == list(rows - found[table])[:1] == [], table
