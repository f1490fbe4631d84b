"""Runs the models over a lake. It has no views, so all three are Delta tables."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

import pyarrow as pa

from ...sources.common.core.times import DAY
from ...sources.common.records.tables import Table
from ..warehouse import Session
from ..warehouse.backends.filesystem.delta_tables import MONTH
from ..warehouse.backends.filesystem.session import LakeSession
from ..warehouse.errors import WarehouseError, root_cause
from ..warehouse.session import ROWS_PER_BATCH
from . import partitions, render
from .builder import IN_PARTITION, Builder, fresh_records
from .partitions import Partition
from .tables import DAILY_USAGE, MODELS, MONTHLY_SPEND, USAGE_RECORDS


class LakeBuilder(Builder):
    """The engine is the session's own DuckDB."""

    _session: LakeSession
    # Delta holds a file for each month that it is writing, and rewrites a file to replace a day.
    _most_raw_rows = 50_000

    def define(self) -> None:
        for model in MODELS:
            self._session.create(
                {model: pa.schema(model.columns)},
                comments=render.column_descriptions(model),
                about=render.description(model.name),
            )

    def rebuild(self, stale: Partition, rows_by_day: Mapping[date, int]) -> None:
        super().rebuild(stale, rows_by_day)
        month = stale.first.replace(day=1)
        # With many subjects, a year's months would not fit in memory together.
        is_large = self._session.count(DAILY_USAGE.name) > partitions.ROWS_PER_PARTITION
        used = {day.replace(day=1) for day in rows_by_day if stale.first <= day <= stale.last}
        for start in sorted(used)[1:] if is_large else ():
            self._rebuild_months(Partition(stale.provider, month, start - DAY))
            month = start
        last = (stale.last.replace(day=28) + 4 * DAY).replace(day=1) - DAY
        self._rebuild_months(Partition(stale.provider, month, last))

    def _rebuild(self, session: Session, partition: Partition) -> None:
        month = f"substring(cast(usage_date AS text), 1, 7) AS {MONTH}"
        self._replace(
            USAGE_RECORDS,
            f"SELECT *, {month} FROM usage_records",
            partition,
            fresh_records(partition.provider),
        )
        rebuilt = {"usage_records": f"SELECT * FROM usage_records WHERE {IN_PARTITION}"}
        self._replace(DAILY_USAGE, render.source(DAILY_USAGE.name), partition, rebuilt)

    def _rebuild_months(self, months: Partition) -> None:
        days = {"daily_usage": f"SELECT * FROM daily_usage WHERE {IN_PARTITION}"}
        self._replace(MONTHLY_SPEND, render.source(MONTHLY_SPEND.name), months, days)

    def _replace(
        self, model: Table, query: str, partition: Partition, inputs: dict[str, str]
    ) -> None:
        dated_by = "usage_month" if model is MONTHLY_SPEND else "usage_date"
        where = self._filled(IN_PARTITION.replace("usage_date", dated_by), partition)
        self._write(
            model.name, query, {n: self._filled(q, partition) for n, q in inputs.items()}, where
        )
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
                render.Renderer("spark", self._variables, current, self._inputs).query(
                    query, **inputs
                )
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
