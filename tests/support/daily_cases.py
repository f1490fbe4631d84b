"""The providers that send daily totals. Each case adds the simulator's records up by itself."""

from collections import Counter
from decimal import Decimal

from tests.support.case import Case
from usagehouse.pipelines.simulator.apis.anthropic import DEFAULT_WORKSPACE
from usagehouse.pipelines.simulator.apis.twilio import PARENT, SUBACCOUNTS


class DailyCase(Case):
    is_daily = True
    units_per_dollar = 1

    @property
    def select(self):
        return (
            f"SELECT starting_at, {self.dimensions}, sum({self.amount}) AS total FROM {self.table} "
            f"WHERE account = ? AND {getattr(self, 'where', 'true')} GROUP BY ALL HAVING total <> 0"
        )

    def expected_rows(self, entries):
        totals = Counter()
        for at, record in entries:
            day = at.replace(hour=0, minute=0, second=0, microsecond=0)
            totals[day, *self.group(record)] += (record[self.cost] or 0) * self.units_per_dollar
        return [(*group, total) for group, total in totals.items() if total]

    def charge(self, at, amount, **fields):
        return self.add(at, **{self.cost: Decimal(amount)}, **fields)

    def billed(self):
        """Each UTC day's cost, by the provider's own records."""
        days = Counter()
        for at, record in self.api.account().entries:
            days[at.date()] += record[self.cost] or 0
        return {day: cost for day, cost in days.items() if cost}

    def ledger(self):
        query = (
            "SELECT usage_date, sum(cost) AS total FROM daily_usage "
            "WHERE provider = ? AND account = ? GROUP BY 1 HAVING total <> 0"
        )
        return dict(self.project.query(query, self.provider, self.account))


class OpenAI(DailyCase):
    provider, table, path = "openai", "openai_costs", "/v1/organization/costs"
    dimensions, amount, cost = "project_id, line_item", "amount__value", "cost"

    def group(self, record):
        return record["project_id"], record["line_item"]


class Anthropic(DailyCase):
    provider, table, path = "anthropic", "anthropic_costs", "/v1/organizations/analytics/cost"
    dimensions = f"coalesce(workspace_id, '{DEFAULT_WORKSPACE}'), cost_type, token_type"
    amount, cost, units_per_dollar = "amount", "cost", 100

    def group(self, record):
        return (
            record["workspace_id"] or DEFAULT_WORKSPACE,
            record["cost_type"],
            record["token_type"],
        )


class Deepgram(DailyCase):
    provider, table, path = "deepgram", "deepgram_billing", "/v1/projects/*/billing/breakdown"
    dimensions = "project_id, grouping__line_item, grouping__accessor"
    amount = cost = "dollars"

    def group(self, record):
        return record["project_id"], record["line_item"], record["accessor"]


class ElevenLabs(DailyCase):
    provider, table = "elevenlabs", "elevenlabs_usage"
    path = "/v1/workspace/analytics/query/usage-by-product-over-time"
    dimensions = "product_type, model, currency"
    amount = cost = "total_cost"

    def group(self, record):
        return record["product_type"], record["model"], record["fiat_currency"]


class Twilio(DailyCase):
    provider, table = "twilio", "twilio_usage_records"
    path = "/2010-04-01/Accounts/*/Usage/Records/Daily.json"
    dimensions, where = "account_sid", "category = 'totalprice'"
    amount = cost = "price"

    def __init__(self, simulator, project):
        """Each category of each account takes a request, so most tests have few of both."""
        super().__init__(simulator, project)
        self.any_record = self.api.make_record
        self.api.make_record = lambda at, rng: (
            self.any_record(at, rng)
            | {
                "account_sid": rng.choice((PARENT, SUBACCOUNTS[0])),
                "category": "calls-sip",
            }
        )

    def group(self, record):
        return (record["account_sid"],)


DAILY_CASES = {case.provider: case for case in (OpenAI, Anthropic, Deepgram, ElevenLabs, Twilio)}
