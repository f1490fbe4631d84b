"""dlt's destination, with inserts that are never taken for repeats.

Replicated tables, and so ClickHouse Cloud, drop an insert that equals a recent one, also if that
one's rows have been deleted since.
"""

from typing import Any

import clickhouse_connect
from clickhouse_connect.driver.summary import QuerySummary
from clickhouse_connect.driver.tools import insert_file
from dlt.destinations import clickhouse
from dlt.destinations.impl.clickhouse.clickhouse import ClickHouseClient
from dlt.destinations.impl.clickhouse.sql_client import ClickHouseSqlClient

NO_DEDUPLICATION = {
    "insert_deduplicate": "0",
    "deduplicate_insert": "disable",
    "deduplicate_insert_select": "disable",
}
"""Each server knows some of them."""


class _SqlClient(ClickHouseSqlClient):
    def insert_file(
        self, file_path: str, table_name: str, file_format: str, compression: str
    ) -> QuerySummary:
        """dlt's own sends files over HTTP with settings that cannot be added to."""
        database, table = self.make_qualified_table_name_path(table_name, quote=False)
        credentials = self.credentials
        settings = {n: v for n, v in (credentials.query or {}).items() if n in NO_DEDUPLICATION}
        with clickhouse_connect.create_client(
            host=credentials.host,
            port=credentials.http_port,
            database=credentials.database,
            user_name=credentials.username,
            password=credentials.password,
            secure=bool(credentials.secure),
        ) as client:
            return insert_file(
                client,
                table,
                file_path,
                fmt=file_format,
                database=database,
                settings=settings | {"date_time_input_format": "best_effort"},
                compression=compression,
            )


class _Client(ClickHouseClient):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sql_client.__class__ = _SqlClient


class ClickHouse(clickhouse):
    @property
    def client_class(self) -> type[ClickHouseClient]:
        return _Client
