"""A user's own query."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from ...sources.common.core.errors import SettingsError
from .errors import root_cause
from .session import Session

_FETCH_ROWS = 10_000


@contextmanager
def run_query(
    session: Session, query: str
) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
    """The column names, and the rows as they come."""
    failures: tuple[type[Exception], ...] = (*session.query_errors, SqlglotError)
    try:
        if not _only_reads(session, query):
            raise SettingsError("`sql` is read-only: give it one query, such as a SELECT.")
        for table in session.relation_names:
            session.name(table)  # a lake's table is opened when it is first named
        with session.streaming_cursor(query) as cursor:
            first = cursor.fetchmany(_FETCH_ROWS)  # some cursors have no description before that
            rest = chain.from_iterable(iter(lambda: cursor.fetchmany(_FETCH_ROWS), []))
            yield [column[0] for column in cursor.description], chain(first, rest)
    except failures as error:
        raise SettingsError(f"The query failed. {root_cause(error)}") from None


def _only_reads(session: Session, query: str) -> bool:
    connection = session.sql.native_connection
    if isinstance(connection, duckdb.DuckDBPyConnection):
        # The file is open read-only, but COPY and ATTACH could still write to others.
        reading = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
        kinds = [statement.type for statement in connection.extract_statements(query)]
        is_pivot = query.lstrip().upper().startswith("PIVOT") and ";" not in query.rstrip("; \n")
        return is_pivot or (len(kinds) == 1 and kinds[0] in reading)
    statements = sqlglot.parse(query, session.sql.capabilities.sqlglot_dialect)
    return len(statements) == 1 and (
        isinstance(statements[0], exp.Query) and not statements[0].find(exp.DML, exp.Into)
    )
