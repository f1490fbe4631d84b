import pytest
from click.testing import CliRunner

from tests.support.project import ago
from usagehouse.pipelines.cli import main


def sparse(project, name, megabytes):
    with project.write(name, "# ").open("r+b") as file:
        file.truncate((megabytes << 20) + 1)


@pytest.mark.parametrize(
    ("name", "limit"),
    [("rates.csv", 2), (".dlt/config.toml", 1), (".dlt/secrets.toml", 1), ("authorities.pem", 5)],
)
@pytest.mark.parametrize("size", ["just over", "huge"])
def test_a_file_past_its_limit_is_refused_by_name(project, case, name, limit, size):
    case("soniox", **({"ca_bundle": name} if name.endswith(".pem") else {}))
    sparse(project, name, limit if size == "just over" else 100_000)

    errors = project.run("check", code=2).stderr

    assert f"{name} is larger than the limit of {limit} MB" in errors


def test_a_rate_card_past_its_limit_stops_no_data(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1))
    sparse(project, "rates.csv", 200)

    assert "limit of 2 MB" in project.run("sync", code=2).stderr
    assert soniox.stored().total() == 1


def test_an_endless_cell_or_query_is_refused(project, case):
    case("soniox")
    project.write("rates.csv", f"provider,meter,price,unit,currency\niqra,x,{'1' * 501},unit,USD")
    assert "line 2, column price: it is longer" in project.run("check", code=1).stdout

    run = CliRunner().invoke(main, ["sql", "-"], input=" " * 1_000_001)
    assert (run.exit_code, "limit of 1,000,000" in run.stderr) == (2, True)
