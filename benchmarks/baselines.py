"""Two other ways to load the same rows into usage.soniox_usage_logs in usagehouse.duckdb.

Usage: baselines.py tuned|bare URL
"""

import sys
from datetime import UTC, datetime, timedelta
from itertools import chain

DATABASE = "usagehouse.duckdb"
COSTS = [
    f"{line}cost_usd"
    for line in (
        "",
        "input_",
        "input_text_",
        "input_audio_",
        "output_",
        "output_text_",
        "output_audio_",
        "duration_",
        "input_agent_text_",
    )
]


def windows():
    now = datetime.now(UTC)
    start = now - timedelta(days=365)
    while start < now:
        end = min(now, start + timedelta(days=31))
        yield {"start_time": start.isoformat(), "end_time": end.isoformat(), "limit": 1000}
        start = end


def tuned(url):
    import dlt
    from dlt.sources.helpers.rest_client import RESTClient
    from dlt.sources.helpers.rest_client.paginators import JSONResponseCursorPaginator

    money = {name: {"data_type": "decimal", "precision": 38, "scale": 10} for name in COSTS}

    @dlt.resource(primary_key="uuid", write_disposition="merge", columns=money)
    def soniox_usage_logs(end_time=dlt.sources.incremental("end_time")):  # noqa: B008
        paginator = JSONResponseCursorPaginator("next_page_cursor", "cursor")
        client = RESTClient(url, paginator=paginator, data_selector="usage_logs")
        for window in windows():
            yield from client.paginate("/v1/usage-logs", params=window)

    destination = dlt.destinations.duckdb(DATABASE)
    pipeline = dlt.pipeline("baseline", "work", destination=destination, dataset_name="usage")
    pipeline.run(soniox_usage_logs, loader_file_format="parquet")


def bare(url):
    import duckdb
    import httpx
    import orjson
    import pyarrow as pa

    pages = []
    with httpx.Client(base_url=url) as client:
        for query in windows():
            while True:
                reply = orjson.loads(client.get("/v1/usage-logs", params=query).content)
                if rows := reply["usage_logs"]:
                    # from_pylist keeps only the first row's fields, and any ten rows have them all.
                    rows[0] = dict.fromkeys(chain(*rows[:10])) | rows[0]
                    pages.append(pa.Table.from_pylist(rows))
                if not reply["next_page_cursor"]:
                    break
                query["cursor"] = reply["next_page_cursor"]
    casts = [f"{name}::DECIMAL(38, 10) AS {name}" for name in COSTS]
    casts += [f"{name}::TIMESTAMPTZ AS {name}" for name in ("start_time", "end_time")]
    with duckdb.connect(DATABASE) as connection:
        connection.register("logs", pa.concat_tables(pages, promote_options="permissive"))
        connection.execute("CREATE SCHEMA usage")
        typed = f"SELECT * REPLACE ({', '.join(casts)}) FROM logs"
        connection.execute(f"CREATE TABLE usage.soniox_usage_logs AS {typed}")


if __name__ == "__main__":
    way, url = sys.argv[1:]
    {"tuned": tuned, "bare": bare}[way](url)
