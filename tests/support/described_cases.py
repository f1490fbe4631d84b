"""The providers that ship as descriptions. Each case adds the simulator's records up by itself."""

from collections import Counter
from datetime import timedelta
from decimal import Decimal

from tests.support.case import Case


def day_of(at):
    return at.replace(hour=0, minute=0, second=0, microsecond=0)


def to_the_millisecond(at):
    return at.replace(microsecond=at.microsecond // 1000 * 1000)


class DescribedCase(Case):
    def __init__(self, simulator, project):
        super().__init__(simulator, project)
        if hasattr(self.api, "history_days"):
            self.api.history_days = None

    def billed(self):
        return sum(map(self.cost_of, self.api.records()), Decimal(0))

    def ledger(self, column="cost"):
        query = f"SELECT sum({column}) FROM usage_records WHERE provider = ? AND account = ?"
        return self.project.value(query, self.provider, self.account) or 0


class OpenRouter(DescribedCase):
    provider, table, path, is_daily = "openrouter", "openrouter_activity", "/api/v1/activity", True
    select = f"""
        SELECT starting_at, model, workspace_id, sum(usage), sum(prompt_tokens) FROM {table}
        WHERE account = ? GROUP BY ALL
    """

    @property
    def readable_until(self):
        wait = timedelta(minutes=0 if self.simulator.clock_offset else 30)
        return day_of(self.simulator.now() - wait)

    def expected_rows(self, entries):
        usage, tokens = Counter(), Counter()
        for at, record in (entry for entry in entries if entry[0] < self.readable_until):
            group = day_of(at), record["model"], record["workspace_id"]
            usage[group] += record["usage"]
            tokens[group] += record["prompt_tokens"]
        return [(*group, usage[group], tokens[group]) for group in usage]

    def billed(self):
        return sum(row[3] for row in self.expected_rows(self.api.account().entries))


class Vapi(DescribedCase):
    provider, table, path, page_size = "vapi", "vapi_calls", "/call", 100
    select = f"""
        SELECT id, recorded_at, assistant_id, call.cost, line.type, line.cost
        FROM {table} AS call LEFT JOIN {table}__costs AS line
            ON (line.account, line.parent_record_key) = (call.account, call.record_key)
        WHERE call.account = ?
    """

    def expected_rows(self, entries):
        for at, call in entries:
            for line in call["costs"] or [{}]:
                own = call["id"], to_the_millisecond(at), call["assistantId"], call["cost"]
                yield *own, line.get("type"), line.get("cost")

    def cost_of(self, call):
        return call["cost"]


class Retell(DescribedCase):
    provider, table, path, page_size = "retell", "retell_calls", "/v3/list-calls", 1000
    select = """
        FROM (
            SELECT account, call_id, recorded_at, agent_id, call_cost__combined_cost
            FROM retell_calls
            UNION ALL
            SELECT account, chat_id, recorded_at, agent_id, chat_cost__combined_cost
            FROM retell_chats
        ) SELECT * EXCLUDE account WHERE account = ?
    """

    def expected_rows(self, entries):
        for at, r in entries:
            yield r[f"{r['kind']}_id"], to_the_millisecond(at), r["agent_id"], 100 * self.cost_of(r)

    def cost_of(self, record):
        return record[f"{record['kind']}_cost"]["combined_cost"] / 100


class LiteLlm(DescribedCase):
    provider, table, path, page_size = "litellm", "litellm_requests", "/spend/logs/v2", 100
    fields = ("request_id", "model", "spend", "prompt_tokens", "completion_tokens")
    select = f"SELECT {', '.join(fields)}, recorded_at FROM {table} WHERE account = ?"

    def expected_rows(self, entries):
        return [(*map(r.get, self.fields), to_the_millisecond(at)) for at, r in entries]

    def cost_of(self, record):
        return 0


class Fal(DescribedCase):
    provider, table, path, is_daily = "fal", "fal_models", "/v1/models/usage", True
    select = """
        SELECT starting_at, product, unit, sum(quantity), sum(cost_total) FROM (
            SELECT *, endpoint_id AS product FROM fal_models
            UNION ALL BY NAME SELECT *, machine_type AS product FROM fal_serverless
        ) WHERE account = ? GROUP BY ALL
    """

    def expected_rows(self, entries):
        quantities, costs = Counter(), Counter()
        for at, r in entries:
            group = day_of(at), r.get("endpoint_id") or r["machine_type"], r["unit"]
            quantities[group] += r["quantity"]
            costs[group] += r["cost_total"]
        return [(*group, quantities[group], costs[group]) for group in costs]

    def cost_of(self, record):
        return record["cost_total"]


DESCRIBED_CASES = {case.provider: case for case in (OpenRouter, Vapi, Retell, LiteLlm, Fal)}
