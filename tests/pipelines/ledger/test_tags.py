"""Tags become columns, from wherever a bill or a provider has them."""

import csv
import json

import pytest

from tests.support.bills import LLM, charge, import_rows
from tests.support.project import ago
from tests.support.sharing import borne


def by_tag(project, tag="tag_team"):
    return dict(project.query(f"SELECT {tag}, sum(cost) FROM monthly_spend GROUP BY 1"))


def test_from_json_columns_and_fields_for_all_history_and_in_rules(project, case, tmp_path):
    tags = [
        '{"Team": "voice", "env": "prod"}',
        json.dumps({"TEAM": 'Zoë "😀" \\', "Größe": 3}),
        '"team":"voice","other team":"x"',
        '{"user:team": "data", "subteam": "x"}',
        '{"team": null, "note": "\\"team\\": \\"x\\""}',
        r'{"team": "broken \ud83d \u0000"}',
    ]
    import_rows(project, [charge("2026-03-01", str(2**n), Tags=t) for n, t in enumerate(tags)])
    table = [{"day": "2026-03-01", "model": "m", "amount": 100, "resourceTags/user:Team": " data "}]
    import_rows(project, table, *LLM, name="llm.csv")
    case("soniox").add(ago(days=1), cost_usd="1000", team="speech")
    project.sync()

    project.set("usagehouse", tags="team,größe")
    project.write("customers.csv", "tag_team,customer\nv*,V$1\n")
    project.write("allocations.csv", "Tag_Team,split_by,customer,share\ndata,shares,D,1\n")
    project.sync()

    expected = {"voice": 5, 'Zoë "😀" \\': 2, "data": 108, None: 48, "speech": 1000}
    assert by_tag(project) == expected
    *_, team, size = (row[0] for row in project.query("DESCRIBE daily_usage"))
    assert (team, by_tag(project, size)["3"]) == ("tag_team", 2)
    assert borne(project) == {"Voice": 5, "D": 108, None: 1050}
    rows = project.json("report", "--month", "2026-03", "--by", "TAG_team")["breakdown"]["rows"]
    assert [(row["name"], row["cost"]) for row in rows[:2]] == [("data", 108), ("voice", 5)]
    assert "tag_team" in project.run("report", "--by", "team", code=2).stderr
    project.run("export", "--format", "csv", "--out", "out")
    with (tmp_path / "out/usage_records.csv").open(encoding="utf-8") as file:
        assert {row["tag_team"] or None for row in csv.DictReader(file)} == set(expected)
    assert project.json("verify")["ledger"] == []

    project.unset("usagehouse", "tags")
    import_rows(project, [charge("2026-04-01", "1", Tags=tags[0])])
    assert by_tag(project)["voice"] == 6

    project.set("usagehouse", tags="[]")
    assert "tag_team stays, because a rule uses it" in project.run("sync", code=2).stderr
    assert (by_tag(project)["voice"], set(by_tag(project, size))) == (6, {None})


@pytest.mark.slow
def test_a_tag_moves_no_providers_total(project, cases, case):
    for each in (*cases, case("vapi")):
        each.api.seed(2, scale=0.2)
    project.sync()
    totals = "SELECT provider, sum(cost), sum(record_count) FROM daily_usage GROUP BY 1 ORDER BY 1"
    before = project.query(totals)

    project.set("usagehouse", tags="model,endedReason")
    project.sync()

    assert project.query(totals) == before
    tagged = "SELECT DISTINCT provider FROM daily_usage WHERE {}"
    assert {"soniox", "supertone"} <= {
        p for (p,) in project.query(tagged.format("tag_model = product"))
    }
    assert project.query(tagged.format("tag_endedreason IS NOT NULL")) == [("vapi",)]
