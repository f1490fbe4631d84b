"""A lake whose ledger is built on a Spark Connect server. No row of it passes this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
from dlt.common.destination import AnyDestination

from ....sources.common import Table
from ..dialect import Dialect
from ..errors import WarehouseError, root_cause
from ..statement import Quoting, Sql
from ..warehouse import Extra

EXTRA = Extra("usagehouse[spark]", "deltalake", "pyspark")
with EXTRA:
    from . import filesystem
    from .filesystem.session import LakeSession


class SparkSession(LakeSession):
    url: str

    def _overwrite(self, table: Table, query: Sql, where: Sql) -> None:
        with _connect(self.url) as spark:

            def current(name: str) -> str:
                spark.read.format("delta").load(self.delta.url(name)).createOrReplaceTempView(name)
                return name

            text = Quoting(Dialect("spark"), current, "`{}`".format).text
            writer = spark.sql(text(query)).write.format("delta").mode("overwrite")
            writer.option("replaceWhere", text(where)).save(self.delta.url(table.name))


class Backend(filesystem.Backend):
    extra = EXTRA

    def _lake_session(self, memory: duckdb.DuckDBPyConnection, lake: AnyDestination) -> LakeSession:
        session = SparkSession(memory, lake, self.dataset)
        session.url = self.spark_url or ""
        return session


@contextmanager
def _connect(url: str) -> Iterator[Any]:
    from pyspark.errors import PySparkException
    from pyspark.sql.connect import session
    from pyspark.sql.connect.client.retries import DefaultPolicy

    try:
        spark = session.SparkSession(url)
        # By default, a server that is not there is waited for for ten minutes.
        spark.client.set_retry_policies([DefaultPolicy(max_retries=4)])
        try:
            spark.conf.set("spark.sql.session.timeZone", "UTC")
            yield spark
        finally:
            spark.stop()
    except PySparkException as error:
        raise WarehouseError(
            f"Usage is loaded, but Spark did not build the ledger: {root_cause(error)}"
        ) from error
