"""Runs the models over a lake. It has no views, so all three are Delta tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import pyarrow as pa

from ..errors import WarehouseError, root_cause
from ..warehouse.delta_tables import MONTH
from ..warehouse.lake import LakeSession
from ..warehouse.session import ROWS_PER_BATCH
from . import render
from .builder import Builder
from .tables import DAILY_USAGE, MODELS, MONTHLY_SPEND, USAGE_RECORDS


class LakeBuilder(Builder):
    """The engine is the session's own DuckDB."""

    _session: LakeSession

    def define(self) -> None:
        for model in MODELS:
            self._session.create(
                {model: pa.schema(model.columns)},
                comments=render.column_descriptions(model),
                about=render.description(model.name),
            )

    def rebuild(self, provider: str, first: date, last: date) -> None:
        own, days = f"provider = '{provider}'", self._days(provider, first, last)
        records = (
            f"SELECT *, substring(cast(usage_date AS text), 1, 7) AS {MONTH} FROM fresh "
            f"WHERE {days} AND {self._within('recorded_at', first, last)}"
        )
        daily = f"SELECT * FROM usage_records WHERE {days}"
        steps = [
            (USAGE_RECORDS, records, {"fresh": render.source(USAGE_RECORDS.name)}, days),
            (DAILY_USAGE, render.source(DAILY_USAGE.name), {"usage_records": daily}, days),
            (
                MONTHLY_SPEND,
                render.source(MONTHLY_SPEND.name),
                {"daily_usage": f"SELECT * FROM daily_usage WHERE {own}"},
                own,
            ),
        ]
        for model, query, inputs, replaced in steps:
            self._write(model.name, query, inputs, replaced)
            self._session.changed(model.name)

    def _write(self, table: str, query: str, inputs: dict[str, str], where: str) -> None:
        rows = self._session.connection.sql(self._renderer.query(query, **inputs))
        self._session.delta.overwrite(table, rows.to_arrow_reader(ROWS_PER_BATCH), where)


class SparkBuilder(LakeBuilder):
    """The cluster reads and writes the lake itself; no row passes through this process."""

    def _write(self, table: str, query: str, inputs: dict[str, str], where: str) -> None:
        delta = self._session.delta
        with self._spark() as spark:

            def current(name: str) -> str:
                spark.read.format("delta").load(delta.url(name)).createOrReplaceTempView(name)
                return name

            rows = spark.sql(
                render.Renderer("spark", self._variables, current).query(query, **inputs)
            )
            writer = rows.write.format("delta").mode("overwrite").option("replaceWhere", where)
            writer.save(delta.url(table))

    @contextmanager
    def _spark(self) -> Iterator[Any]:
        from pyspark.errors import PySparkException
        from pyspark.sql.connect.client import SparkConnectClient
        from pyspark.sql.connect.client.retries import DefaultPolicy
        from pyspark.sql.connect.session import SparkSession

        try:
            spark = SparkSession(self._session.spark_url or "")
            client: SparkConnectClient = spark.client
            # By default, a server that is not there is waited for for ten minutes.
            client.set_retry_policies([DefaultPolicy(max_retries=4)])
            try:
                spark.conf.set("spark.sql.session.timeZone", "UTC")
                yield spark
            finally:
                spark.stop()
        except PySparkException as error:
            raise WarehouseError(
                f"Usage is loaded, but Spark did not build the ledger: {root_cause(error)}"
            ) from error
