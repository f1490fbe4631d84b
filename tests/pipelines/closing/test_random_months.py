"""Random syncs, restatements, closes and reopenings, against books kept in a dict."""

import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.crashes import is_cut_short
from tests.support.months import CONTRACTS, booked, last_month

DAY = timedelta(days=1)


def month_after(first):
    return (first + 31 * DAY).replace(day=1)


class Model:
    def __init__(self, months):
        self.months, self.closes = months, []
        self.buckets, self.owner, self.minimum = [], "Acme", 0
        self.ledger = Counter()

    def sync(self):
        self.ledger = Counter()
        for month, bucket in self.buckets:
            self.ledger[month, self.owner if bucket["project_id"] == "a" else None] += bucket[
                "cost"
            ]
        for month in self.months:
            used = sum(bucket["cost"] for own, bucket in self.buckets if own == month)
            self.ledger[month, None] += max(self.minimum - used, 0)

    def books(self):
        books, left = Counter(), Counter(self.ledger)
        for rows in self.closes:
            books.update(rows)
            for (_, month, customer), cost in rows.items():
                left[month, customer] -= cost
        first_open = (
            month_after(self.months[len(self.closes) - 1]) if self.closes else self.months[0]
        )
        books.update({(max(key[0], first_open), *key): cost for key, cost in left.items()})
        return {key: cost for key, cost in books.items() if cost}

    def close(self):
        month = self.months[len(self.closes)]
        self.closes.append({key: cost for key, cost in self.books().items() if key[0] == month})


@pytest.mark.parametrize("seed", range(2))
def test_no_closed_figure_moves_and_the_books_equal_the_ledger(project, case, seed):
    rng, starts = random.Random(seed), [last_month()]
    while len(starts) < 3:
        starts.insert(0, (starts[0] - DAY).replace(day=1))
    model = Model([start.date() for start in starts])
    openai = case("openai", start_date=model.months[0])

    def change_and_sync():
        for _ in range(2):
            start, cost = rng.choice(starts), Decimal(rng.randrange(1, 9999)) / 100
            if model.buckets and rng.random() < 0.4:
                rng.choice(model.buckets)[1]["cost"] = cost
            else:
                at = start + rng.choice([0, 14, 27]) * DAY
                bucket = openai.add(at, project_id=rng.choice("ab"), cost=cost)
                model.buckets.append((start.date(), bucket))
        if rng.random() < 0.4:
            model.owner, model.minimum = rng.choice(["Acme", "Globex"]), rng.choice([0, 60])
        term = f"{starts[0]:%Y-%m},{starts[-1]:%Y-%m}"
        project.write("contracts.csv", f"{CONTRACTS}openai,,minimum,,{model.minimum},USD,{term}")
        project.write("customers.csv", f"subject,customer\na,{model.owner}\n")
        project.sync("--since", model.months[0])
        model.sync()

    def killed_and_repeated(*command):
        before = project.json("close")["closes"]
        if is_cut_short(project, *command, after=rng.randrange(20)):
            project.run(*(command if project.json("close")["closes"] == before else ["sync"]))

    change_and_sync()
    for step in range(9):
        if step % 2:
            change_and_sync()
        elif len(model.closes) == len(starts) or (model.closes and rng.random() < 0.35):
            model.closes.pop()
            killed_and_repeated("close", f"{starts[len(model.closes)]:%Y-%m}", "--reopen")
        else:
            killed_and_repeated("close", f"{starts[len(model.closes)]:%Y-%m}")
            model.close()

        assert booked(project, "customer") == model.books()
        assert booked(project, "customer", "is_closed") == {
            k: v for c in model.closes for k, v in c.items()
        }
        assert project.value("SELECT sum(reporting_cost) FROM daily_usage") == model.ledger.total()
