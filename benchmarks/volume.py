"""Many rows from a server that is never the limit: time and memory."""

import statistics
import sys

import duckdb
from baselines import COSTS, DATABASE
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

SMALL, LARGE = 200_000, 2_000_000
_TIMED_SYNC = """
import os, pathlib, time
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
from usagehouse.__main__ import run
from usagehouse.pipelines.ledger.building.tie_out import TieOut

def timed(*arguments, check=TieOut.check, spent=[]):
    began = time.perf_counter()
    check(*arguments)
    spent.append(time.perf_counter() - began)
    pathlib.Path("seconds").write_text(str(sum(spent)))

TieOut.check = timed
run()
"""


class Load:
    def __init__(self, way, server, rows):
        self.way, self.url, self.rows, self.sources = way, server.url, rows, server.sources
        self.folder = new_folder()

    def first(self):
        (self.folder / DATABASE).unlink(missing_ok=True)
        self.folder = new_folder()
        if self.way == "usagehouse":
            return self.again()
        return measure([sys.executable, HERE / "baselines.py", self.way, self.url], self.folder)

    def again(self):
        return measure([USAGEHOUSE, "sync"], self.folder, self.sources)

    def report(self):
        return measure([USAGEHOUSE, "report"], self.folder)

    def query(self, sql):
        with duckdb.connect(self.folder / DATABASE, read_only=True) as connection:
            return connection.execute(sql).fetchone()

    def contents(self):
        """The row count, and a hash of every value in whatever type it was stored."""
        tokens = [
            f"{side}_{kind}_tokens" for side in ("input", "output") for kind in ("text", "audio")
        ]
        numbers = [*COSTS, *tokens, "input_audio_duration_ms", "output_audio_duration_ms"]
        numbers += ["duration_ms", "input_agent_text_tokens"]
        columns = [f"{name}::DECIMAL(38, 10)" for name in numbers]
        columns += [
            "uuid",
            "request_scope",
            "client_reference_id",
            "model",
            "edge_region",
            "start_time",
            "end_time",
        ]
        return self.query(
            f"SELECT count(*), sum(hash({', '.join(columns)})) FROM usage.soniox_usage_logs"
        )


def require_same_rows(ours, *others):
    contents = {load.way: load.contents() for load in (ours, *others)}
    if len(set(contents.values())) > 1 or contents[ours.way][0] != ours.rows:
        sys.exit(f"The loads differ: {contents}")
    ledger = ours.query("SELECT sum(cost) FROM usage.monthly_spend")
    if ledger != ours.query("SELECT sum(cost_usd) FROM usage.soniox_usage_logs"):
        sys.exit("The ledger does not add up to the raw table.")
    print(f"  {', '.join(contents)}: the same {ours.rows:,} rows")


def first_loads():
    with page_server(SMALL) as few, page_server(LARGE) as many:
        small, tuned, bare = (Load(way, few, SMALL) for way in ("usagehouse", "tuned", "bare"))
        large, large_bare = (Load(way, many, LARGE) for way in ("usagehouse", "bare"))
        repeated = (small, tuned, bare, large, large_bare)
        first = dict(zip(repeated, medians(*(load.first for load in repeated)), strict=True))
        for load in sorted(first, key=lambda load: load.rows):
            show(f"first load, {load.rows:,} rows: {load.way}", first[load])
        require_same_rows(small, tuned, bare)
        require_same_rows(large, large_bare)
        print(f"  {(large.folder / DATABASE).stat().st_size / LARGE:.0f} bytes per row on disk")
        later = medians(small.again, large.again, small.report, large.report, runs=7)

    names = [
        f"{what}, {rows:,} rows" for what in ("nothing new", "report") for rows in (SMALL, LARGE)
    ]
    for name, cost in zip(names, later, strict=True):
        show(name, cost)
    judge(
        "tuned dlt / usagehouse, 200,000 rows",
        first[tuned].seconds / first[small].seconds,
        at_least=5,
    )
    judge(
        "usagehouse / bare script, 2,000,000 rows",
        first[large].seconds / first[large_bare].seconds,
        at_most=0.8,
    )
    judge("ten times the rows: time", first[large].seconds / first[small].seconds, at_most=10)
    judge(
        "ten times the rows: memory", first[large].megabytes / first[small].megabytes, at_most=1.5
    )
    judge("peak MB at 2,000,000 rows", first[large].megabytes, at_most=700)
    judge("ten times the rows: nothing new", later[1].seconds / later[0].seconds, at_most=1.3)
    judge("ten times the rows: report", later[3].seconds / later[2].seconds, at_most=2)


def references():
    rows = 1_000_000
    with page_server(rows) as shared, page_server(rows, references=0) as own:
        loads = Load("usagehouse", shared, rows), Load("usagehouse", own, rows)
        few, many = medians(*(load.first for load in loads))
        for load in loads:
            require_same_rows(load)
    show("1,000,000 rows, 50 references", few)
    show("1,000,000 rows, a reference each", many)
    for command in (
        ["report", "--since", "2000-01-01"],
        ["alerts"],
        ["export", "--format", "parquet", "--out", "bi"],
        ["export", "--format", "focus", "--out", "focus.parquet"],
        ["sql", "SELECT subject, cost FROM monthly_spend"],
    ):
        show(
            f"  then {' '.join(command[:3])[:40]}", measure([USAGEHOUSE, *command], loads[1].folder)
        )
    judge("a reference each / 50 references", many.seconds / few.seconds, at_most=1.25)
    judge("peak MB with a reference each", many.megabytes, at_most=700)


def tie_out():
    """Timed inside the sync, since the machine's noise is larger than the difference."""

    def share(load):
        sync = measure([sys.executable, "-c", _TIMED_SYNC, "sync"], load.folder, load.sources)
        spent = float((load.folder / "seconds").read_text())
        return 100 * spent / (sync.seconds - spent)

    for rows in (SMALL, LARGE):
        with page_server(rows) as server:
            load = Load("usagehouse", server, rows)
            judge(f"tie-out, % of a first load of {rows:,} rows", share(load), at_most=5)
            later = [server.add(1_000) or share(load) for _ in range(5)]
            judge("  and of adding 1,000 rows", statistics.median(later), at_most=5)


def twenty_million():
    """Not run unless it is named: it needs 20 GB of disk and a quarter of an hour."""
    with page_server(rows := 20_000_000) as server:
        load = Load("usagehouse", server, rows)
        show("first load, 20,000,000 rows", load.first())
        require_same_rows(load)
        print(f"  {(load.folder / DATABASE).stat().st_size / rows:.0f} bytes per row on disk")
        show("nothing new", load.again())
        server.add(1000)
        show("1,000 more rows", load.again())
        show("report", load.report())


if __name__ == "__main__":
    run_chosen(first_loads, references, tie_out, *[twenty_million] * (len(sys.argv) > 1))
