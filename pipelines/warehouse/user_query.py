"""A user's own query."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from sqlglot.errors import ParseError, SqlglotError

from ...sources.common.core.errors import SettingsError
from .errors import root_cause
from .reader import Reader

_FETCH_ROWS = 10_000
_OUT_OF_DIGITS = re.compile(
    r"decimal.*overflow|overflow.*decimal|needed scale|scale \d+ is out", re.I
)
_NARROWER = (
    "\nThe ledger's numbers use all 38 digits, which leaves none for a product. Narrow them first: "
    "cast(reporting_cost as decimal(20, 10)) * cast(quantity as decimal(18, 6))."
)


@contextmanager
def run_query(
    session: Reader, query: str, *, no_files: bool = False
) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
    """The column names, and the rows as they come."""
    failures: tuple[type[Exception], ...] = (*session.query_errors, SqlglotError)
    try:
        with session.user_cursor(query, no_files=no_files) as cursor:
            first = cursor.fetchmany(_FETCH_ROWS)  # some cursors have no description before that
            rest = chain.from_iterable(iter(lambda: cursor.fetchmany(_FETCH_ROWS), []))
            yield [column[0] for column in cursor.description], chain(first, rest)
    except ParseError as error:  # whose own text has escape codes for a terminal
        near = next((found["highlight"] for found in error.errors), query[:40])
        raise SettingsError(f"The query failed. It cannot be read near {near!r}.") from None
    except failures as error:
        cause = root_cause(error)
        advice = _NARROWER * bool(_OUT_OF_DIGITS.search(cause))
        raise SettingsError(f"The query failed. {cause}{advice}") from None
