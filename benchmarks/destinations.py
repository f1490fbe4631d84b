"""Rows per second and bytes per row on each destination that runs without an account."""

import sys
from contextlib import closing

import psycopg2
from harness import HERE, USAGEHOUSE, measure, new_folder, page_server

sys.path.insert(0, str(HERE.parent))
from tests.support.servers import postgres_server

ROWS = 1_000_000


def run(name, url, size, *arguments, **environment):
    folder, sources = new_folder(), {"soniox": {"api_key": "benchmark-key", "base_url": url}}
    command = ["env", *(f"{key}={value}" for key, value in environment.items()), USAGEHOUSE]
    first, again = (measure([*command, "sync", *arguments], folder, sources) for _ in range(2))
    report = measure([*command, "report", *arguments], folder)
    print(
        f"{name:<12}{ROWS / first.seconds:8,.0f} rows/s {size(folder) / ROWS:6.0f} bytes/row "
        f"{first.megabytes:6.0f} MB   nothing new {again.seconds:4.1f} s   "
        f"report {report.seconds:4.1f} s",
        flush=True,
    )


def files(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def main():
    with page_server(ROWS) as url, postgres_server() as server:

        def database(folder):
            with closing(psycopg2.connect(f"{server}/postgres")) as connection:
                cursor = connection.cursor()
                cursor.execute("SELECT pg_database_size(current_database())")
                return cursor.fetchone()[0]

        run("DuckDB", url, files)
        credentials = {"DESTINATION__POSTGRES__CREDENTIALS": f"{server}/postgres"}
        run("PostgreSQL", url, database, "--destination", "postgres", **credentials)
        lake = {"DESTINATION__FILESYSTEM__BUCKET_URL": "lake"}
        run("Delta lake", url, files, "--destination", "filesystem", **lake)


if __name__ == "__main__":
    main()
