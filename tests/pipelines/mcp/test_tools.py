from tests.support.explorer import call_tools, load_ledger
from tests.support.months import bill

MARCH = {"since": "2026-03-01", "until": "2026-04-01"}


def test_an_assistant_can_answer_from_the_ledger_and_do_nothing_else(project):
    load_ledger(project)
    bill(
        project,
        "day,subject,cost\n" + "".join(f"2026-05-01,s{n},{n}\n" for n in range(1, 301)),
        provider="gpu",
    )
    private, before = project.write("private.txt", "private"), project.database.read_bytes()
    calls = {
        "spend": ("spend", {"where": {"customer": "Acme", "product": ["chat", "embed"]}, **MARCH}),
        "long": ("spend", {"by": ["subject"], "where": {"provider": "GPU"}}),
        "wrong": ("spend", {"by": ["prodcut"]}),
        "misnamed": ("spend", {"filter": {"customer": "Acme"}}),
        "dimensions": ("dimensions", {}),
        "values": ("dimensions", {"name": "customer", "search": "GLOB"}),
        "why": ("why_changed", {"where": {"subject": "a-1"}, **MARCH}),
        "margins": ("margins", {"customer": "Globex", **MARCH}),
        "reads": ("sql", {"query": f"FROM read_text('{private}')"}),
        "writes": ("sql", {"query": f"COPY (SELECT 1) TO '{private}'"}),
        "endless": ("sql", {"query": "SELECT repeat('x', 9999), 0.10 FROM range(1000000000)"}),
        "status": ("status", {}),
    }

    tools, results = call_tools(calls.values())

    assert [(t.annotations.read_only_hint, len(t.description) > 50) for t in tools] == [
        (True, True)
    ] * 6
    errors = {name: r.content[0].text for name, r in zip(calls, results, strict=True) if r.is_error}
    found = {name: r.structured_content for name, r in zip(calls, results, strict=True)}
    assert errors.keys() == {"wrong", "misnamed", "reads", "writes"}
    assert "Did you mean 'product'?" in errors["wrong"]
    assert "takes no filter. It takes: by, where" in errors["misnamed"]
    spend = found["spend"]
    assert (spend["total"], spend["currency"], spend["until"]) == (
        "27.333333333300000001",
        "USD",
        "2026-04-01",
    )
    assert "unpriced" in spend["caveats"][0]
    long = found["long"]
    assert (long["total"], long["rows"][0]["cost"], long["truncated"]) == ("45150", "300", True)
    assert "largest 200 of 300" in long["note"]
    assert "tag_team" in found["dimensions"]["dimensions"]
    assert found["values"]["rows"] == ["Globex"]
    assert (found["why"]["volume"], found["why"]["price"]) == ("20", "-5.999999999999999999")
    assert [row["margin"] for row in found["margins"]["rows"]] == ["-14"]
    assert found["endless"]["truncated"]
    assert found["endless"]["rows"][0] == ["x" * 500 + " [cut]", "0.1"]
    assert [row["provider"] for row in found["status"]["rows"]] == ["gpu", "llm"]
    assert (private.read_text(), project.database.read_bytes()) == ("private", before)
