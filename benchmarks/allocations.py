"""Shared cost at size: 10,000 customers who all call every day, 200 products and a year."""

from datetime import date, timedelta

import duckdb
from destinations import Warehouse, postgres_server
from harness import judge, medians, run_chosen, show

CUSTOMERS, PRODUCTS, DAYS = 10_000, 200, 365
LAST_DAY = date(2026, 3, 26)  # late in its month, where there is most to split again
_SETTINGS = """
[sources.files.llm]
path = "bills"
provider = "llm"
currency = "USD"
map = { period_start = "day", product = "product", cost = "cost" }

[sources.files.calls]
path = "calls"
provider = "calls"
included = true
map = { period_start = "day", customer = "customer", quantity = "seconds" }
"""
_FILES = {
    "bills": f"'product ' || n AS product, hash(day, n) % 99999999 * 0.000001 AS cost "
    f"FROM days, range({PRODUCTS}) AS numbers(n)",
    "calls": f"'customer ' || n AS customer, 1 + hash(n, day) % 9000 AS seconds "
    f"FROM days, range({CUSTOMERS}) AS numbers(n)",
}


def deliver(folder, first, count):
    days = f"WITH days AS (SELECT DATE '{first}' + n::int AS day FROM range({count}) AS t(n))"
    for name, rest in _FILES.items():
        (folder / name).mkdir(exist_ok=True)
        file = folder / name / f"usage-{first}.csv"
        duckdb.execute(f"COPY ({days} SELECT day, {rest} ORDER BY day) TO '{file}'")


def compare(name, server=None):
    def project(rules):
        warehouse = Warehouse(name, server)
        (folder := warehouse.folder).joinpath(".dlt").mkdir()
        (folder / ".dlt/config.toml").write_text(_SETTINGS)
        if rules:
            (folder / "allocations.csv").write_text(rules)
        deliver(folder, LAST_DAY - timedelta(DAYS - 1), DAYS)
        days = (LAST_DAY + timedelta(n) for n in range(1, 99))

        def add_a_day():
            deliver(folder, next(days), 1)
            return warehouse.run("sync")

        return warehouse.run, add_a_day, folder

    print(name)
    plain, add_plain, _ = project("")
    split, add_split, folder = project("provider,split_by\nllm,calls/seconds\n")
    show("first sync, without allocations", plain("sync"))
    show("first sync, with them", split("sync"))
    without, with_them = medians(add_plain, add_split)
    show("a sync that adds a day, without allocations", without)
    show("a sync that adds a day, with them", with_them)
    judge("with / without", with_them.seconds / without.seconds, at_most=2)
    sales = "".join(f"2026-02-01,customer {n},25\n" for n in range(CUSTOMERS))
    (folder / "sales.csv").write_text(f"day,customer,amount_usd\n{sales}")
    columns = "period_start=day", "customer=customer", "revenue=amount_usd"
    split("import", "sales.csv", "--provider", "sales", *(f"--map={c}" for c in columns))
    month = "--month", "2026-02"
    show("report --by customer, without allocations", plain("report", *month, "--by", "customer"))
    show("report --by customer, with margins", split("report", *month, "--by", "customer"))
    show("one statement", split("statement", "customer 7", *month))
    total = "SELECT sum(reporting_cost) FROM customer_costs WHERE"
    show("customer_costs, one customer's year", split("sql", f"{total} customer = 'customer 7'"))
    show("customer_costs, all of one day", split("sql", f"{total} usage_date = '2026-02-02'"))
    margins = "SELECT * FROM customer_margins WHERE usage_month = '2026-02-01'"
    show("customer_margins, one month", split("sql", margins))


def on_duckdb():
    compare("duckdb")


def on_postgres():
    with postgres_server() as server:
        compare("postgres", server)


if __name__ == "__main__":
    run_chosen(on_duckdb, on_postgres)
