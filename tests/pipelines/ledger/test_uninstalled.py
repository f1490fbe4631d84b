"""A warehouse may hold a provider that this installation lacks."""

from tests.support.bills import totals
from tests.support.project import ago, midnight
from usagehouse.sources.common import Registry
from usagehouse.sources.registry import BUILT_IN


def test_its_rows_are_kept_and_counted_and_that_is_said(project, case, monkeypatch):
    soniox, openai = case("soniox"), case("openai")
    soniox.add(ago(days=2), cost_usd="1")
    openai.charge(ago(days=2), 10)
    project.sync()
    openai.unconfigure()
    since = "--since", midnight(9).date()

    with monkeypatch.context() as patch:
        others = Registry(provider for provider in BUILT_IN.values() if provider.name != "openai")
        patch.setattr("usagehouse.pipelines.config.providers.BUILT_IN", others)
        project.write("customers.csv", "provider,customer\nsoniox,Acme\n")
        soniox.add(ago(seconds=1), cost_usd="2")
        for command in (["sync"], ["status"], ["accounts"], ["report", *since]):
            assert "holds openai, which is not installed" in " ".join(
                project.run(*command).output.split()
            )
        assert totals(project) == {"soniox": 3, "openai": 10}
        assert project.value("SELECT sum(cost) FROM usage_records") == 13
        assert project.json("verify")["ledger_not_compared"] == ["openai"]
        project.run("export", "--format", "focus", "--out", "focus.csv")

        for refused in (
            ["accounts", "rename", "openai/default", "x"],
            ["copy", "--to-dataset", "x"],
        ):
            assert "not installed" in project.run(*refused, code=2).stderr
        project.set("usagehouse", reporting_currency="EUR")
        assert "keeps its time zone and currency" in project.run("sync", code=2).stderr
        project.unset("usagehouse", "reporting_currency")
        project.sync()
        assert project.json("report", *since)["total"] == 13

    project.sync()
    assert totals(project) == {"soniox": 3, "openai": 10}
    assert project.value("SELECT count(*) FROM usage_records WHERE record_id LIKE 'day/%'") == 0
