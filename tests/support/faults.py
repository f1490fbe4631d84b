"""An engine that computes something else than it is asked to."""

from contextlib import contextmanager
from unittest import mock

import sqlglot

from usagehouse.pipelines.ledger import render
from usagehouse.pipelines.warehouse.dialect import DUCKDB


@contextmanager
def wrong_macro(name, body, parameters=("x",), *, except_on_duckdb=False):
    def macros(dialect, right=render._macros):
        if except_on_duckdb and dialect == DUCKDB:
            return right(dialect)
        return {**right(dialect), name: (list(parameters), sqlglot.parse_one(body, "duckdb"))}

    render._translated.cache_clear()
    try:
        with mock.patch.object(render, "_macros", macros):
            yield
    finally:
        render._macros.cache_clear()
        render._translated.cache_clear()
