"""A year of daily runs with every feature on, against totals that are worked out here."""

import os
import random
import statistics
import sys
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.support.cloud_exports import aws_versioned, focus_row
from tests.support.crashes import is_cut_short
from tests.support.months import CONTRACTS, INVOICES, bill
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.sources.common.core import times

DAYS = int(os.environ.get("SOAK_DAYS", "365"))
EVERY = int(os.environ.get("SOAK_EVERY", "1"))
"""Days from one run to the next. Up to nine, reconciling still finds each late row."""
SEED = int(os.environ.get("SOAK_SEED", "1"))
FEE, DOLLARS_PER_EURO, FREE_MINUTES = Decimal(20), Decimal("1.25"), 30
FIRMS = ("north", "south", "west")


class Year:
    def __init__(self, project, case, watched, webhook):
        self.project, self.watched, self.webhook = project, watched, webhook
        self.rng, self.shift = random.Random(SEED), timedelta(0)
        real_now = times.now
        for module in list(sys.modules.values()):
            if getattr(module, "__dict__", {}).get("now") is real_now:
                project.monkeypatch.setattr(module, "now", self.now)
        today = datetime.now(UTC).replace(hour=12, minute=0, second=0, microsecond=0)
        self.start = today - timedelta(days=DAYS + 1)
        providers = ("soniox", "sybilion", "supertone", "openai")
        self.cases = [
            case(name, start_date=self.start.date(), max_attempts=1) for name in providers
        ]
        self.soniox, self.sybilion, self.supertone, self.openai = self.cases
        self.cloud, self.sales, self.booked = {}, Counter(), {}
        self.price, self.norths_share, self.label = Decimal("0.1"), 1, ""
        self.forgotten, self.failing, self.events = set(), set(), Counter()
        project.set("usagehouse", tags="request_scope", anomaly_days=7)
        project.set("usagehouse.units_per_usd", EUR=1 / DOLLARS_PER_EURO)
        project.set("usagehouse.budgets", total=900)
        project.write("contracts.csv", f"{CONTRACTS}openai,,fee,,{FEE},USD,{self.start:%Y-%m},")
        self.write_rules()

    def now(self):
        return datetime.now(UTC) + self.shift

    def write_rules(self):
        write, tier = self.project.write, "supertone,generated_audio,{},minute,USD,{}\n".format
        tiers = tier(0, 0) + tier(self.price, FREE_MINUTES)
        write("rates.csv", f"provider,meter,price,unit,currency,from_quantity\n{tiers}")
        write("customers.csv", f"provider,subject,customer\nsoniox,*@*.example,{self.label}$2")
        shares = f"aws,shares,{self.label}north,{self.norths_share}\naws,shares,{self.label}south,1"
        write("allocations.csv", f"provider,split_by,customer,share\n{shares}")

    def live(self, day):
        rng, self.shift = self.rng, self.start + timedelta(days=day) - datetime.now(UTC)
        for case in self.cases:
            case.simulator.clock_offset = self.shift
            case.simulator.log.clear()
        for _ in range(20):
            self.use(self.now() - timedelta(hours=rng.uniform(0.1, 23)))
        if rng.random() < 0.3:
            self.events["late days"] += 1
            self.use(self.now() - timedelta(days=rng.uniform(1, min(day, 25))))
        if rng.random() < 0.2:
            self.events["restatements"] += 1
            rng.choice(self.openai.api.records()[-500:])["cost"] = self.cents()
        self.deliver((self.now() - timedelta(days=1)).date())
        if rng.random() < 0.15:
            self.events["restated bills"] += 1
            self.deliver(rng.choice(sorted(self.cloud)[-40:]))
        if rng.random() < 0.04:
            self.events["changed rules"] += 1
            self.price, self.label = self.cents(), f"v{day} "
            self.norths_share = rng.choice((1, 3, 4))
            self.write_rules()

    def use(self, at):
        rng = self.rng
        person = f"user{rng.randrange(30)}@{rng.choice(FIRMS)}.example"
        self.soniox.add(at, client_reference_id=person)
        self.sybilion.add(at, eur_cents_charged=rng.randrange(1, 99))
        self.supertone.add(at, minutes_used=Decimal(rng.randrange(1, 4)))
        self.openai.charge(at, self.cents())

    def cents(self):
        return Decimal(self.rng.randrange(1, 300)) / 100

    def deliver(self, day):
        """A new run of that day's month."""
        self.cloud[day], month = self.cents(), f"{day:%Y-%m}"
        rows = [focus_row(str(d), cost) for d, cost in self.cloud.items() if f"{d:%Y-%m}" == month]
        self.events[f"run {month}"] += 1
        self.watched.land(aws_versioned(self.events[f"run {month}"], rows, month=month))

    def run(self, day):
        rng, project = self.rng, self.project
        if rng.random() < 0.15:
            self.events["kills"] += is_cut_short(project, "sync", after=rng.randrange(40))
        down = rng.choice(self.cases) if rng.random() < 0.08 and self.now().day != 6 else None
        if down and day < DAYS:
            self.events["outages"] += 1
            down.simulator.tamper = lambda request, reply: Reply({}, 503)
        else:
            down = None
        self.sync({down.name} if down else set())
        if down:
            down.behave()
        elif self.now().day == 6 and day > 6:
            self.close((self.now().replace(day=1) - timedelta(days=1)).date().replace(day=1))
        elif rng.random() < 0.02:
            self.events["forgotten"] += 1
            person = rng.choice(self.soniox.api.records()[:-40] or self.soniox.api.records()[:1])
            self.forgotten.add(person["client_reference_id"])
            project.run("forget", person["client_reference_id"], "--yes")
        elif rng.random() < 0.02:
            self.events["renames"] += 1
            case = rng.choice(self.cases)
            project.run("accounts", "rename", case.name, f"name{day}")
            case.unconfigure()
            case.account = f"name{day}"
            case.configure(start_date=self.start.date(), max_attempts=1)

    def sync(self, failing):
        posts = self.webhook.news("sync", "--alerts", code=1 if failing else (0, 3))
        told = [(t.startswith("Resolved"), t) for t in posts if "failed to sync" in t]
        assert sorted(is_over for is_over, _ in told) == [
            *(False for _ in failing - self.failing),
            *(True for _ in self.failing - failing),
        ], posts
        self.failing = failing

    def close(self, month):
        self.events["closes"] += 1
        sales = {firm: self.rng.randrange(100, 900) for firm in FIRMS}
        rows = "".join(f"\n{month},{firm},{amount},USD" for firm, amount in sales.items())
        bill(self.project, f"day,customer,revenue,currency{rows}", provider="sales")
        self.sales.update(sales)
        costs = self.costs()
        invoice = f"aws,,{month:%Y-%m},INV-{month},USD,{costs['aws', month]},"
        self.project.write("invoices.csv", INVOICES + invoice)
        self.project.sync()
        self.project.run("close", f"{month:%Y-%m}")
        due = sum(cost for (_, used), cost in costs.items() if used <= month)
        self.booked[month] = due - sum(self.booked.values())

    def costs(self):
        """By provider and month, from the providers' own records."""
        found, minutes = Counter(), Counter()
        amounts = {
            self.soniox: lambda record: Decimal(record["cost_usd"]),
            self.sybilion: lambda record: record["eur_cents_charged"] * DOLLARS_PER_EURO / 100,
            self.openai: lambda record: record["cost"],
        }
        for case, amount in amounts.items():
            for at, record in case.api.account().entries:
                found[case.provider, at.date().replace(day=1)] += amount(record)
        for at, record in self.supertone.api.account().entries:
            minutes[at.date().replace(day=1)] += record["minutes_used"]
        for month, used in minutes.items():
            found["supertone", month] = max(used - FREE_MINUTES, 0) * self.price
            found["openai", month] += FEE
        for day, cost in self.cloud.items():
            found["aws", day.replace(day=1)] += cost
        return +found

    def customers(self):
        found, cloud = Counter(), sum(self.cloud.values())
        for record in self.soniox.api.records():
            firm = record["client_reference_id"].partition("@")[2].removesuffix(".example")
            found[self.label + firm] += Decimal(record["cost_usd"])
        found[f"{self.label}north"] += cloud * self.norths_share / (self.norths_share + 1)
        found[f"{self.label}south"] += cloud / (self.norths_share + 1)
        return found

    def check(self):
        query = self.project.query
        spend = query(
            "SELECT provider, usage_month, sum(reporting_cost) FROM monthly_spend GROUP BY ALL"
        )
        assert {row[:2]: row[2] for row in spend if row[2]} == self.costs()
        margins = "SELECT customer, sum({}) AS n FROM customer_margins WHERE customer > '' "
        margins += "GROUP BY 1 HAVING n > 0"
        assert dict(query(margins.format("direct_cost + shared_cost"))) == self.customers()
        assert dict(query(margins.format("revenue"))) == self.sales
        books = (
            "SELECT booked_month, sum(reporting_cost) FROM booked_spend WHERE is_closed GROUP BY 1"
        )
        assert dict(query(books)) == self.booked
        assert (
            not {subject for (subject,) in query("SELECT subject FROM daily_usage")}
            & self.forgotten
        )

    def quiet_sync(self):
        """Its seconds, and their ratio to a fixed sum's, since a machine's pace changes."""

        def seconds(action):
            began = time.perf_counter()
            action()
            return time.perf_counter() - began

        pairs = [
            (seconds(self.project.sync), seconds(lambda: sum(n * n for n in range(5_000_000))))
            for _ in range(9)
        ]
        return map(statistics.median, zip(*((a, a / b) for a, b in pairs), strict=True))


def test_a_year(project, case, watched, webhook):
    year = Year(project, case, watched, webhook)
    for day in range(1, DAYS + 1):
        year.live(day)
        if day % EVERY and day not in (30, DAYS) and year.now().day != 6:
            continue
        year.run(day)
        if not year.failing and (day % 10 == 0 or day == DAYS):
            year.check()
        if day in (30, DAYS):
            seconds, sums = year.quiet_sync()
            print(f"Day {day}: a quiet sync takes {seconds:.2f} s, or {sums:.2f} sums", flush=True)
    project.run("verify")
    print({name: count for name, count in year.events.items() if not name.startswith("run ")})
