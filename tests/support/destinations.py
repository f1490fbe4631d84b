"""Projects whose warehouse is not a DuckDB file.

A query copies the tables that it names into DuckDB with the engine's own client, so that one
test's SQL serves every destination, and none of the code under test does the reading.
"""

import io
import re
import shutil
import tempfile
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import httpx
import pyarrow.parquet as pq

from tests.support.project import Project
from tests.support.servers import S3_KEYS


class Mirrored(Project):
    def _connect(self, sql, read_only):
        connection = duckdb.connect()
        connection.execute("SET TimeZone = 'UTC'")
        for table in self.tables():
            if table in re.findall(r"\w+", sql) or "SHOW" in sql:
                self.copy(table, connection)
        return connection


class PostgresProject(Mirrored):
    def __init__(self, folder, monkeypatch, server):
        super().__init__(folder, monkeypatch)
        name, self.url = f"test_{uuid.uuid4().hex}", f"{server}/postgres"
        self.execute(f"CREATE DATABASE {name}")
        self.url = f"{server}/{name}"
        self.set("usagehouse", destination="postgres")
        self.set("destination.postgres", credentials=self.url)

    @contextmanager
    def cursor(self):
        import psycopg2

        options = "-c search_path=usage -c timezone=UTC"
        with closing(psycopg2.connect(self.url, options=options)) as connection:
            connection.autocommit = True
            yield connection.cursor()

    def execute(self, sql):
        with self.cursor() as cursor:
            cursor.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def drop(self, table):
        self.execute(f"DROP TABLE {table} CASCADE")

    def tables(self):
        query = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'usage'"
        return [name for (name,) in self.execute(query)]

    def copy(self, table, connection):
        types = self.execute(f"""
            SELECT attname, replace(format_type(atttypid, atttypmod), '(6)', '') FROM pg_attribute
            WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum
        """)
        with self.cursor() as cursor, tempfile.NamedTemporaryFile() as file:
            cursor.copy_expert(f"COPY (SELECT * FROM {table}) TO STDOUT CSV", file)
            file.flush()
            options = f"columns = {dict(types)}, auto_detect = false, allow_quoted_nulls = false"
            connection.execute(f"CREATE TABLE {table} AS FROM read_csv('{file.name}', {options})")


class ClickHouseProject(Mirrored):
    has_views = False

    def __init__(self, folder, monkeypatch, ports):
        super().__init__(folder, monkeypatch)
        self.url, self.name = f"http://127.0.0.1:{ports[1]}", "default"
        self.execute(f"CREATE DATABASE {(name := f'test_{uuid.uuid4().hex}')} ENGINE = Atomic")
        self.name = name
        self.set("usagehouse", destination="clickhouse")
        place = {"host": "127.0.0.1", "port": ports[0], "http_port": ports[1], "secure": 0}
        self.set("destination.clickhouse.credentials", **place, database=name, password="the-word")

    def execute(self, sql):
        reply = httpx.post(self.url, params={"database": self.name}, content=sql, timeout=120)
        assert reply.is_success, reply.text
        return reply.content

    def delete(self, table, condition):
        super().delete(f"usage___{table}", condition)

    def drop(self, table):
        super().drop(f"usage___{table}")

    def tables(self):
        names = self.execute("SHOW TABLES").decode().split()
        ours = (name.removeprefix("usage___") for name in names if name.startswith("usage___"))
        return [name for name in ours if name != "dlt_sentinel_table"]

    def copy(self, table, connection):
        file = io.BytesIO(self.execute(f"SELECT * FROM usage___{table} FORMAT Parquet"))
        connection.register(table, pq.read_table(file))


class LakeProject(Mirrored):
    has_views = False

    def __init__(self, folder, monkeypatch, s3=None, name="the lake"):
        super().__init__(folder, monkeypatch)
        self.url, self.options, self.s3 = str(folder / name), None, None
        if s3:
            import boto3

            bucket, place = uuid.uuid4().hex, {"endpoint_url": s3, "region_name": "us-east-1"}
            self.s3 = boto3.client("s3", **place, **S3_KEYS)
            self.s3.create_bucket(Bucket=bucket)
            self.url = f"s3://{bucket}/lake"
            self.options = S3_KEYS | {
                "endpoint_url": s3,
                "region": "us-east-1",
                "allow_http": "true",
            }
            self.set("destination.filesystem.credentials", **place, **S3_KEYS)
        self.set("usagehouse", destination="filesystem")
        self.set("destination.filesystem", bucket_url=self.url)

    def move_to(self, folder):
        super().move_to(folder)
        self.url = str(folder / Path(self.url).name)
        self.set("destination.filesystem", bucket_url=self.url)

    def delta(self, table):
        from deltalake import DeltaTable

        return DeltaTable(f"{self.url}/usage/{table}", storage_options=self.options)

    def delete(self, table, condition):
        self.delta(table).delete(condition)

    def drop(self, table):
        shutil.rmtree(f"{self.url}/usage/{table}")

    def tables(self):
        if self.s3:
            bucket = self.url.split("/")[2]
            listed = self.s3.list_objects_v2(Bucket=bucket, Prefix="lake/usage/", Delimiter="/")
            names = [entry["Prefix"].split("/")[-2] for entry in listed["CommonPrefixes"]]
        else:
            names = [path.name for path in Path(self.url).glob("usage/*") if path.is_dir()]
        return [name for name in names if not name.startswith("_")]

    def copy(self, table, connection):
        rows = self.delta(table).to_pyarrow_table(engine="datafusion")
        connection.register(table, rows.select([n for n in rows.column_names if n != "_month"]))
