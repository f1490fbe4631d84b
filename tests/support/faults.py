"""An engine that computes something else than it is asked to."""

from contextlib import contextmanager
from unittest import mock

import sqlglot

from usagehouse.pipelines.models import render
from usagehouse.pipelines.warehouse.dialect import DUCKDB


@contextmanager
def wrong_macro(name, body, parameters=("x",), *, except_on_duckdb=False):
    def macros(dialect, right=render._macros):
        if except_on_duckdb and dialect == DUCKDB:
            return right(dialect)
        return {**right(dialect), name: (list(parameters), sqlglot.parse_one(body, "duckdb"))}

    def forget_translations():
        render._parsed.cache_clear()
        render._translated.cache_clear()

    clear_macros = render._macros.cache_clear
    forget_translations()
    try:
        with mock.patch.object(render, "_macros", macros):
            yield
    finally:
        clear_macros()
        forget_translations()
