"""How long the explorer's server takes over each click, with 2,000,000 records."""

import os
import re
import statistics
import subprocess
import time
from datetime import UTC, datetime

import duckdb
import httpx
from harness import RUNS, USAGEHOUSE, judge, measure, new_folder, page_server, run_chosen

RECORDS, CUSTOMERS = 2_000_000, 10_000
_TODAY = datetime.now(UTC).date()
_USAGE = f"""
    SELECT
        DATE '{_TODAY}' - (n // {CUSTOMERS})::int AS day,
        'customer ' || n % {CUSTOMERS} AS customer,
        'model ' || hash(n) % 20 AS product, 1 + hash(n, 1) % 9000 AS seconds,
        seconds * 0.0001 AS cost
    FROM range({RECORDS}) AS numbers(n)
"""
_SHARED = f"""
    SELECT DATE '{_TODAY}' - (n // 20)::int AS day, 'service ' || n % 20 AS product, 9.99 AS cost
    FROM range({20 * RECORDS // CUSTOMERS}) AS numbers(n)
"""


def clicks(folder, provider, product, customer):
    month = f"since={_TODAY.replace(day=1)}"
    year = f"since={_TODAY.replace(year=_TODAY.year - 1, day=1)}"
    down = f"where=provider={provider}&where=product={product}"
    own = f"where=customer={customer}"
    views = {
        "this month by provider": f"spend?{month}",
        "twelve months by provider": f"spend?{year}",
        "this month by customer": f"spend?{month}&by=customer",
        "twelve months by customer": f"spend?{year}&by=customer",
        "a product's customers": f"spend?{month}&{down}&by=customer",
        "a customer's meters": f"spend?{month}&{own}&by=meter",
        "a customer's records": f"records?{month}&{down}&{own}",
        "a search among the customers": f"customers?{month}&q=77",
        "a statement": f"statement?customer={customer}&month=last",
        "month end": "month_end",
        "health": "health",
    }
    command = [USAGEHOUSE, "serve", "--port", "0"]
    options = {"cwd": folder, "env": {"PATH": os.environ["PATH"], "HOME": str(folder)}}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as server:
        url = re.search(r"http://\S+", server.stderr.readline())[0]
        try:
            with httpx.Client(base_url=f"{url}/api", trust_env=False, timeout=60) as client:
                for name, view in views.items():
                    seconds = statistics.median(timed(client, view) for _ in range(RUNS))
                    judge(name, seconds, at_most=1)
        finally:
            server.terminate()


def timed(client, view):
    began = time.perf_counter()
    client.get(view).raise_for_status()
    return time.perf_counter() - began


def logs_of_50_customers():
    (folder := new_folder()).joinpath("customers.csv").write_text("subject,customer\n*,$1\n")
    with page_server(RECORDS) as pages:
        measure([USAGEHOUSE, "sync"], folder, pages.sources)
    with duckdb.connect(folder / "usagehouse.duckdb", read_only=True) as warehouse:
        query = "SELECT provider, product, customer FROM usage.daily_usage ORDER BY usage_date DESC"
        names = warehouse.execute(query).fetchone()
    print(f"{RECORDS:,} Soniox logs")
    clicks(folder, *names)


def rows_of_10000_customers():
    (folder := new_folder()).joinpath("allocations.csv").write_text("split_by\nllm/seconds\n")
    for name, rows, more in (
        ("llm", _USAGE, ["customer=customer", "quantity=seconds"]),
        ("cloud", _SHARED, []),
    ):
        duckdb.execute(f"COPY ({rows}) TO '{folder / name}.csv'")
        mapped = (f"--map={m}" for m in ("period_start=day", "product=product", "cost=cost", *more))
        command = [USAGEHOUSE, "import", f"{name}.csv", "--provider", name, "--currency", "USD"]
        measure([*command, *mapped], folder)
    print(f"{RECORDS:,} imported rows of {CUSTOMERS:,} customers, with shared cost")
    clicks(folder, "llm", "model 3", "customer 7")


if __name__ == "__main__":
    run_chosen(logs_of_50_customers, rows_of_10000_customers)
