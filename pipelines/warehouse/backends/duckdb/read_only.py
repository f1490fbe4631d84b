"""The file is open read-only, but a query could still write to others."""

from itertools import pairwise

import duckdb

from ...read_only import not_read_only, refuse_writing_functions

_EXPLAINING = ("explain", "analyze", "analyse", "verbose")
_STARTS_OF_QUERIES = ("select", "from", "with", "pivot", "unpivot", "values", "table", "(")


def require_reading(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    tokens = _explained(_tokens(query))
    words = [text.strip('"').lower() for text in tokens]
    kinds = [statement.type for statement in connection.extract_statements(" ".join(tokens))]
    # A pivot first makes a temporary type of its columns.
    is_pivot = kinds == [duckdb.StatementType.MULTI] and words[0] in _STARTS_OF_QUERIES
    if not (is_pivot or kinds == [duckdb.StatementType.SELECT]):
        raise not_read_only()
    # A SELECT may have a COPY, or an INSERT, as its CTE.
    for before, bracket, word in zip(words, words[1:], words[2:], strict=False):
        is_cte = before in ("as", "materialized") and bracket == "("
        if is_cte and word in ("copy", "insert", "update", "delete", "merge"):
            raise not_read_only()
    refuse_writing_functions([name for name, following in pairwise(words) if following == "("])


def _tokens(query: str) -> list[str]:
    """Without comments. DuckDB counts their places in bytes."""
    data, found = query.encode(), duckdb.tokenize(query)
    ends = [*(start for start, _ in found[1:]), len(data)]
    texts = (
        data[start:end].decode().strip()
        for (start, kind), end in zip(found, ends, strict=False)
        if kind != duckdb.token_type.comment
    )
    return list(filter(None, texts))


def _explained(tokens: list[str]) -> list[str]:
    """EXPLAIN ANALYZE runs its statement."""
    while tokens and tokens[0].lower() in _EXPLAINING:
        has_options = tokens[1:2] == ["("] and tokens[2].lower() not in _STARTS_OF_QUERIES
        tokens = tokens[tokens.index(")") + 1 :] if has_options and ")" in tokens else tokens[1:]
    return tokens
