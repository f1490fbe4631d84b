"""First loads and small syncs on each destination that runs without an account."""

import sys
import uuid
from contextlib import closing
from functools import partial

import psycopg2
from harness import (
    HERE,
    USAGEHOUSE,
    judge,
    measure,
    medians,
    new_folder,
    page_server,
    run_chosen,
    show,
)

sys.path.insert(0, str(HERE.parent))
from tests.support.servers import postgres_server

ROWS = 1_000_000
MODELS = (
    *("usage_records", "daily_usage", "monthly_spend"),
    *("customer_costs", "customer_margins", "booked_spend"),
)
_PLAIN_COPY = """
import psycopg2, sys
cursor = psycopg2.connect(sys.argv[1], options="-c jit=off").cursor()
for model in sys.argv[2:]:
    with open(model, "wb") as file:
        cursor.copy_expert(f"COPY (SELECT * FROM usage.{model}) TO STDOUT CSV", file)
"""


class Warehouse:
    """An empty one. `server` is PostgreSQL's URL."""

    def __init__(self, destination, server=None):
        self.destination, self.folder, self.url = destination, new_folder(), None
        self.variable = f"DESTINATION__FILESYSTEM__BUCKET_URL={self.folder}/lake"
        if destination == "postgres":
            query(f"{server}/postgres", f"CREATE DATABASE {(name := f'b{uuid.uuid4().hex}')}")
            self.url = f"{server}/{name}"
            self.variable = f"DESTINATION__POSTGRES__CREDENTIALS={self.url}"

    def run(self, *command, pages=None):
        command = ["env", self.variable, USAGEHOUSE, *command, "--destination", self.destination]
        return measure(command, self.folder, pages and pages.sources)

    def copy_to(self, other, dataset):
        where = ["--destination", self.destination, "--to", other.destination]
        if other.destination == "duckdb":
            where += ["--to-database", f"{dataset}.duckdb"]
        variables = [w.variable for w in (self, other) if w.destination != "duckdb"]
        command = [USAGEHOUSE, "copy", *where, "--to-dataset", dataset]
        return measure(["env", *variables, *command], self.folder)

    def size(self):
        if self.url:
            return query(self.url, "SELECT pg_database_size(current_database())")
        return sum(path.stat().st_size for path in self.folder.rglob("*") if path.is_file())


def query(url, sql):
    with closing(psycopg2.connect(url)) as connection:
        connection.autocommit = True
        cursor = connection.cursor()
        cursor.execute(sql)
        return cursor.fetchone()[0] if cursor.description else None


def first_and_later_loads():
    names, large, first = ("duckdb", "postgres", "filesystem"), {}, {}
    with page_server(ROWS) as many, page_server(ROWS // 10) as few, postgres_server() as server:

        def first_load(name):
            large[name] = Warehouse(name, server)
            return large[name].run("sync", pages=many)

        first = dict(
            zip(names, medians(*(partial(first_load, name) for name in names)), strict=True)
        )
        for name in names:
            show(f"{name}: first load, {large[name].size() / ROWS:.0f} bytes a row", first[name])
            show(f"{name}: report", large[name].run("report"))
            small = Warehouse(name, server)
            small.run("sync", pages=few)

            def add_rows(warehouse, pages):
                pages.add(1000)
                return warehouse.run("sync", pages=pages)

            for warehouse, pages in ((small, few), (large[name], many)):
                warehouse.run("sync", pages=pages)  # catches up with the other destinations' rows
            costs = medians(
                partial(add_rows, small, few), partial(add_rows, large[name], many), runs=5
            )
            show(f"{name}: 1,000 rows more than 100,000", costs[0])
            show(f"{name}: 1,000 rows more than 1,000,000", costs[1])
            judge(f"{name}: ten times the table", costs[1].seconds / costs[0].seconds, at_most=1.2)
    judge("PostgreSQL / DuckDB", first["postgres"].seconds / first["duckdb"].seconds, at_most=2.5)
    judge("the lake's peak MB", first["filesystem"].megabytes, at_most=900)


def references():
    """On PostgreSQL, which reads whole rows, and so pays most for many subjects."""
    with (
        page_server(ROWS) as shared,
        page_server(ROWS, references=0) as own,
        postgres_server() as server,
    ):
        few, many = Warehouse("postgres", server), Warehouse("postgres", server)
        show("50 references: first load", few.run("sync", pages=shared))
        show("a reference each: first load", many.run("sync", pages=own))
        for warehouse in (few, many):
            query(warehouse.url, "VACUUM ANALYZE")  # which would otherwise run during the rest
        report = "report", "--since", "2000-01-01"
        reports = medians(partial(few.run, *report), partial(many.run, *report))
        exports = medians(
            lambda: measure([sys.executable, "-c", _PLAIN_COPY, many.url, *MODELS], many.folder),
            partial(many.run, "export", "--format", "parquet", "--out", "bi"),
        )
    names = "report, 50 references", "report, a reference each", "plain COPY", "export"
    for name, cost in zip(names, (*reports, *exports), strict=True):
        show(name, cost)
    judge("report: a reference each / 50", reports[1].seconds / reports[0].seconds, at_most=2)
    judge("export / plain COPY", exports[1].seconds / exports[0].seconds, at_most=2)


def larger_lake():
    with page_server(3 * ROWS) as pages:
        show("filesystem: 3,000,000 rows", Warehouse("filesystem").run("sync", pages=pages))


def copies():
    names = ("duckdb", "postgres", "filesystem")
    with page_server(2 * ROWS) as pages, postgres_server() as server:
        full = {name: Warehouse(name, server) for name in names}
        synced = {name: full[name].run("sync", pages=pages) for name in names}
        for target in names:
            show(f"{target}: first sync of 2,000,000 rows", synced[target])
            for source in names:
                cost = full[source].copy_to(full[target], f"from_{source}")
                show(f"  copy from {source}", cost)
                judge("  against the sync", cost.seconds / synced[target].seconds, at_most=1)


if __name__ == "__main__":
    run_chosen(first_and_later_loads, references, larger_lake, copies)
