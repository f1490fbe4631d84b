"""Several accounts of one provider in one sync, each with its simulator set another way."""

from contextlib import ExitStack, contextmanager

from tests.support.cases import CASES
from usagehouse.pipelines.simulator.simulator import Simulator


@contextmanager
def variants(project, provider, ways, **settings):
    with ExitStack() as stack:
        cases = []
        for n, switches in enumerate(ways):
            case = CASES[provider](stack.enter_context(Simulator()), project)
            case.account = f"way{n}"
            for name, value in switches.items():
                assert hasattr(case.api, name), name
                setattr(case.api, name, value)
            case.configure(**settings)
            cases.append(case)
        yield cases


def assert_each_ties(project, cases, days=12, scale=0.5):
    """Twice, since the second sync replaces what the first has loaded."""
    for n, case in enumerate(cases):
        case.api.seed(days, scale=scale, seed=n)
    for _ in range(2):
        synced = project.json("sync")
        assert synced["schema_changes"] == []
        for case in cases:
            assert case.ledger() == case.billed(), case.name
    project.run("verify")
    repeated = "SELECT 1 FROM usage_records GROUP BY account, record_id, meter HAVING count(*) > 1"
    assert not project.query(repeated)
