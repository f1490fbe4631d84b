"""A made-up vendor that can page in any way, and a description of it."""

import json
from datetime import datetime
from decimal import Decimal
from urllib.parse import urlencode

from tests.support.project import midnight
from usagehouse.pipelines.simulator.common.wire import Reply, stamp

CURSOR = '{ type = "cursor", cursor_path = "next", cursor_param = "at" }'
DESCRIPTION = """\
base_url = "https://api.example.com"
auth = "bearer"
currency = "USD"
lookback_days = 1

[endpoints.events]
path = "/acme/events"
params = { from = "{start}", to = "{end}" }
window = { end = "excluded" }
paginator = PAGINATOR
data_selector = "rows"
primary_key = "id"
time = "createdAt"
product = "{model}"
lines = [{ meter = "tokens", quantity = "{tokens}", unit = "tokens", cost = "{cost}" }]
""".replace("PAGINATOR", CURSOR)


class Acme:
    """It grants three rows a page, whatever is asked for."""

    def __init__(self, project, simulator, name="acme"):
        self.project, self.simulator, self.name, self.rows = project, simulator, name, []
        self.change = lambda request, reply: None
        simulator.tamper = self._answer
        self.describe()
        project.set(
            f"sources.{name}",
            api_key="the-acme-key",
            base_url=simulator.url,
            start_date=midnight(40).date(),
        )

    def describe(self, *replacements, added=""):
        text = DESCRIPTION
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        return self.project.write(f"providers/{self.name}.toml", text + added)

    def add(self, at, cost="1", **fields):
        row = {"id": len(self.rows), "createdAt": stamp(at), "model": "m", "tokens": 10}
        self.rows.append(row | {"cost": Decimal(cost)} | fields)
        return self.rows[-1]

    @property
    def total(self):
        return self.project.value("SELECT sum(cost) FROM daily_usage WHERE provider = ?", self.name)

    @property
    def requests(self):
        return [request for request, _ in self.simulator.log]

    def _answer(self, request, not_found):
        if not request.path.startswith("/acme/"):
            return not_found
        asked = {name: values[0] for name, values in request.query.items()}
        asked |= json.loads(request.body) if request.body else {}
        start, end = (
            datetime.fromisoformat(asked.get(name, usual))
            for name, usual in (("from", "2000-01-01T00:00Z"), ("to", "2900-01-01T00:00Z"))
        )
        rows = [row for row in self.rows if start <= datetime.fromisoformat(row["createdAt"]) < end]
        rows.sort(
            key=lambda row: datetime.fromisoformat(row["createdAt"]),
            reverse=asked.get("order") == "desc",
        )
        at = int(asked.get("at", 3 * (int(asked.get("page", 1)) - 1)))
        following = at + 3 if at + 3 < len(rows) else None
        link = following and f"{request.path}?{urlencode(asked | {'at': following})}"
        body = {"rows": rows[at : at + 3], "next": following, "link": link, "count": len(rows)}
        reply = Reply(body, headers={"link": f'<{link}>; rel="next"'} if link else {})
        return self.change(request, reply) or reply
