"""A model is one file, whose mistakes are named."""

import shutil

import pytest

from usagehouse.pipelines.ledger.models import read_models
from usagehouse.pipelines.ledger.render import SQL_FOLDER
from usagehouse.sources.common import DATE, INTEGER, PRECISE_NUMBER, TEXT

SPEND = """\
-- Spend by unit.
-- grain: usage_date, provider, unit
-- inputs: daily_usage
-- tie-out: cost = sum(cost)
-- stored as: table
select
    usage_date, provider, unit,
    as_cost(sum(cost)) as cost,
    count(*) as lines  -- How many rows it adds up.
from daily_usage
group by usage_date, provider, unit
"""


def with_model(folder, sql):
    shutil.copytree(SQL_FOLDER / "models", folder := folder / "models")
    (folder / "by_unit.sql").write_text(sql)
    return read_models(folder)


def test_its_types_and_comments_come_from_its_file_and_its_inputs(tmp_path):
    [model] = (model for model in with_model(tmp_path, SPEND) if model.name == "by_unit")

    assert list(model.table.columns.values()) == [DATE, TEXT, TEXT, PRECISE_NUMBER, INTEGER]
    assert model.comments["lines"] == "How many rows it adds up."
    assert model.comments["unit"].startswith("The unit of quantity")


@pytest.mark.parametrize(
    ("right", "wrong", "advice"),
    [
        ("-- tie-out: cost = sum(cost)\n", "", "its header needs"),
        ("inputs: daily_usage", "inputs: usage_records", "its inputs are daily_usage"),
        ("grain: usage_date", "grain: day", "lacks the column day"),
        ("  -- How many rows it adds up.", "", "describe its new column"),
        ("count(*) as lines", "max(quantity) as lines", "give lines a type"),
        ("cost = sum(cost)", "the cost", "write its tie-out like"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, advice):
    with pytest.raises(ValueError, match=rf"by_unit\.sql cannot be used: .*{advice}"):
        with_model(tmp_path, SPEND.replace(right, wrong))
