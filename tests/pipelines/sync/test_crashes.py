import random
import resource
import signal

import pytest

from tests.support.cases import assert_exact
from tests.support.crashes import kill_sync, working_files
from tests.support.project import ago, midnight, wait_until
from usagehouse.pipelines.simulator.common.wire import Reply


def hang_from_request(case, number):
    case.tamper(lambda r, reply: Reply(delay=60) if len(case.requests()) >= number else None)


@pytest.mark.slow
def test_after_kills_at_seeded_moments_one_sync_makes_it_exact(project, cases):
    """The first kill hits the first run, and the last leaves a package half loaded."""
    rng = random.Random(7)
    for case in cases:
        case.api.seed(10, scale=0.5)

    killed = [kill_sync(project, rng.uniform(0, 0.1))]
    killed.append(kill_sync(project, rng.uniform(0, 0.3), once="/*/*/normalize/extracted/*"))
    killed.append(kill_sync(project, 0, once="/*/*/load/normalized/*/completed_jobs/*"))
    for case in cases:
        case.add(ago(seconds=1))
    project.sync()

    assert any(killed)
    assert_exact(*cases)
    assert working_files() == set()


@pytest.mark.slow
def test_a_killed_backfill_resumes_from_its_checkpoint(project, case):
    soniox = case("soniox")
    soniox.api.seed(199, scale=0.05)
    since = ("--since", midnight(200).date())
    hang_from_request(soniox, 4)

    def saved():
        return project.run("status", "--json", code=None).stdout.count('"since ') == 1

    with project.spawn("sync", *since) as process:
        wait_until(lambda: len(soniox.requests()) > 4)
        wait_until(saved)
        process.kill()
    soniox.behave()

    assert project.sync(*since)["soniox/default"]["requests"] == 3
    assert_exact(soniox)
    assert project.sync(*since)["soniox/default"]["requests"] == 7


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_saves_what_was_read_and_does_not_wait_for_a_hung_server(project, case, number):
    soniox = case("soniox")
    soniox.api.seed(39, scale=0.05)
    hang_from_request(soniox, 1)

    with project.spawn("sync") as process:
        wait_until(lambda: len(soniox.requests()) > 1)
        process.send_signal(number)
        _, errors = process.communicate(timeout=30)

    assert process.returncode == 128 + number
    assert errors == "Stopped. What was read is saved; the next sync goes on from there.\n"
    assert project.value("SELECT status FROM sync_runs") == "interrupted"
    assert project.cursors()[soniox.table, "default"] == midnight(9)
    assert soniox.stored() == soniox.expected(
        soniox.api.account().between(midnight(40), midnight(9))
    )


@pytest.mark.duckdb_only
@pytest.mark.slow
def test_a_full_disk_is_reported_and_the_next_sync_is_exact(project, case):
    soniox = case("soniox")
    soniox.api.seed(39)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))

    with project.spawn("sync", preexec_fn=fill_disk) as process:
        _, errors = process.communicate(timeout=60)
    project.sync()

    assert process.returncode == 1
    assert "File too large" in errors
    assert "Traceback" not in errors
    assert_exact(soniox)


def test_a_dropped_table_is_rebuilt_even_if_another_provider_syncs_first(project, cases):
    for case in cases:
        case.api.seed(39, scale=0.1)
    cases[0].add(ago(days=30), tags=["kept"])
    project.sync()

    tables = ("soniox_usage_logs__tags", "supertone_usage", "sybilion_usage_events")
    for table in (*tables, "iqra_usage_history__consumed_features", "phonexia_consumptions"):
        project.drop(table)
    assert "supertone_usage is gone" in project.run("sync", "phonexia").stderr
    project.sync()

    assert_exact(*cases)
    assert project.value("SELECT value FROM soniox_usage_logs__tags") == "kept"
