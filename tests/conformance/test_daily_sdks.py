"""The SDKs of the providers of daily totals read the same rows as the warehouse holds."""

import json
import subprocess
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.case import HISTORY_DAYS
from tests.support.project import REPOSITORY, midnight
from usagehouse.sources.common.records.flatten import flatten

PYTHON = REPOSITORY / ".venv-conformance/bin/python"


def read_both_ways(project, case):
    """What the SDK saw, and the sync's result."""
    case.api.seed(HISTORY_DAYS - 1)
    result = project.sync()[case.name]
    settings = json.dumps({"base_url": case.simulator.url, **case.api.credentials})
    script = Path(__file__).with_name("readers") / "run.py"
    command = [PYTHON, script, case.provider, str(midnight(HISTORY_DAYS).date()), settings]
    seen = json.loads(subprocess.check_output(command), parse_float=Decimal)
    assert seen["refused_by"].startswith(case.provider)
    return seen, result


def assert_same(project, table, rows, dimensions, measures, where="true", renamed=None):
    """Rows of zeros aside, since which idle rows are sent depends on the window."""

    def counted(found):
        cells = (
            [*row[: -len(measures)], *(Decimal(n or 0) for n in row[-len(measures) :])]
            for row in found
        )
        return Counter(tuple(row) for row in cells if any(row[-len(measures) :]))

    names = [*dimensions, *measures]
    columns = ", ".join(f'"{(renamed or {}).get(name, name)}"' for name in names)
    stored = project.query(f"SELECT starting_at::DATE::TEXT, {columns} FROM {table} WHERE {where}")
    flat = (flatten(row, ()) for row in rows)
    expected = counted([row["day"], *map(row.get, names)] for row in flat)
    assert counted(stored) == expected
    assert expected.total() > 10
    print(f"{table}: {expected.total():,} rows agree")


def names_in(project, table):
    return dict(project.query(f"SELECT id, name FROM {table}"))


def test_openai(project, case):
    seen, _ = read_both_ways(project, case("openai"))

    dimensions = ("project_id", "line_item", "model", "token_type", "quantity_unit")
    renamed = {"amount": "amount__value"}
    assert_same(
        project, "openai_costs", seen["costs"], dimensions, ("amount", "quantity"), renamed=renamed
    )
    usage = [row | {"report": name} for name, rows in seen["usage"].items() for row in rows]
    measures = (
        "input_tokens",
        "output_tokens",
        "num_model_requests",
        "images",
        "seconds",
        "characters",
    )
    assert_same(
        project, "openai_usage", usage, ("report", "project_id", "model", "service_tier"), measures
    )
    assert names_in(project, "openai_projects") == seen["projects"]


@pytest.mark.parametrize("pair", ["analytics", "legacy"])
def test_anthropic(project, case, pair):
    anthropic = case("anthropic")
    if pair == "legacy":  # for the product alone
        refusal = anthropic.api.error(400, "Not available.").reply
        anthropic.tamper(lambda r, reply: r.headers["user-agent"] == "usagehouse" and refusal)
    seen, _ = read_both_ways(project, anthropic)

    dimensions, own = ("workspace_id", "model", "service_tier"), f"pair = '{pair}'"
    parts = (*dimensions, "cost_type", "token_type", "description")
    assert_same(project, "anthropic_costs", seen[pair]["cost"], parts, ("amount",), own)
    measures = ("uncached_input_tokens", "output_tokens", "cache_read_input_tokens")
    measures += (
        "cache_creation__ephemeral_5m_input_tokens",
        "server_tool_use__web_search_requests",
    )
    assert_same(project, "anthropic_usage", seen[pair]["usage"], dimensions, measures, own)
    assert names_in(project, "anthropic_workspaces") == seen["workspaces"]


def test_deepgram(project, case):
    seen, result = read_both_ways(project, case("deepgram"))

    renamed = {name: f"grouping__{name}" for name in ("line_item", "accessor", "endpoint")}
    lines = ("project_id", "line_item", "accessor")
    assert_same(project, "deepgram_billing", seen["billing"], lines, ("dollars",), renamed=renamed)
    assert_same(project, "deepgram_billing_totals", seen["totals"], ("project_id",), ("dollars",))
    measures = ("hours", "agent_hours", "tokens_in", "tokens_out", "tts_characters", "requests")
    assert_same(
        project,
        "deepgram_usage",
        seen["usage"],
        ("project_id", "endpoint"),
        measures,
        renamed=renamed,
    )
    assert names_in(project, "deepgram_projects") == seen["projects"]
    assert result["balance"] == sum(balance["amount"] for balance in seen["balances"])


def test_elevenlabs(project, case):
    elevenlabs = case("elevenlabs")
    elevenlabs.api.cost_billing_since = midnight(9).date()
    seen, result = read_both_ways(project, elevenlabs)

    dimensions = ("billed_in", "product_type", "model", "fiat_currency")
    measures = ("total_usage", "total_minutes", "total_cost", "total_charge_count")
    assert_same(project, "elevenlabs_usage", seen["usage"], dimensions, measures)
    assert result["balance"] == seen["balance"]


def test_twilio(project, case):
    twilio = case("twilio")
    twilio.api.make_record = twilio.any_record
    seen, result = read_both_ways(project, twilio)

    dimensions, measures = ("account_sid", "category"), ("count", "usage", "price")
    assert_same(project, "twilio_usage_records", seen["usage"], dimensions, measures)
    assert_same(project, "twilio_totals", seen["totals"], dimensions, measures)
    assert names_in(project, "twilio_accounts") == seen["accounts"]
    assert result["balance"] == Decimal(seen["balance"])
    assert project.value("SELECT sum(cost) FROM usage_records") == sum(
        Decimal(day["price"]) for day in seen["totals"]
    )
