"""What a user's query may do, on an engine that cannot be told itself."""

import re
from collections.abc import Collection
from itertools import pairwise

import sqlglot
from sqlglot import exp

from ...sources.common.core.errors import SettingsError

# Functions that write although a SELECT calls them, or that run other SQL, in any engine.
_WRITING = re.compile(
    r"(en|dis)able_(logging|profiling)|(force_)?checkpoint|\w+_external_resource(_type)?"  # DuckDB
    r"|\w+_grammar_extension|query|json_execute_serialized_sql|(truncate_duckdb|write)_logs?"
    r"|lo_(export|import|creat|create|from_bytea|put|unlink|open)|dblink\w*"  # PostgreSQL
    r"|pg_(file|create|drop|copy|switch|logical|replication|backup|rotate|terminate|cancel)_\w+"
    r"|pg_(reload_conf|promote|stat_reset\w*)|query_to_xml\w*|ts_stat|ts_rewrite"
    r"|nextval|setval|system\$\w+|external_query|executable|generateserialid",
    re.IGNORECASE,
)
_READING_FILES = re.compile(
    r"pg_(read_\w*file|ls_\w+|stat_file)|file|filecluster|get_presigned_url|read_files",
    re.IGNORECASE,
)
_MAKING_ROWS = re.compile(
    r"generate_?series|exploding_generate_series|range|numbers|unnest|explode|values|flatten"
    r"|jsonb?_(each|array_elements)(_text)?|json_tree",
    re.IGNORECASE,
)
_CATALOGS = ("information_schema", "system")


def not_read_only(why: str = "give it one query, such as a SELECT") -> SettingsError:
    return SettingsError(f"`sql` is read-only: {why}.")


def refuse_writing_functions(called: Collection[str]) -> None:
    if name := next(filter(_WRITING.fullmatch, called), None):
        raise not_read_only(f"{name}() may write")


def require_reading(query: str, dialect: str) -> None:
    first, *more = sqlglot.parse(query, dialect)
    if more or not isinstance(first, exp.Query) or first.find(exp.DML, exp.DDL, exp.Into):
        raise not_read_only()
    refuse_writing_functions(_called(query, dialect))


def require_no_files(query: str, dialect: str, tables: Collection[str]) -> None:
    """Only the dataset's tables and the catalog may be read, since any other may be a file."""
    tree = sqlglot.parse_one(query, dialect)
    known = {*tables, *(cte.alias.lower() for cte in tree.find_all(exp.CTE))}
    for table in tree.find_all(exp.Table):
        source = table.this
        if isinstance(source, exp.Func):
            name = source.name if isinstance(source, exp.Anonymous) else source.sql_name()
            is_allowed = bool(_MAKING_ROWS.fullmatch(name))
        else:
            name = table.name
            is_allowed = name.lower() in known or table.db.lower() in _CATALOGS
        if not is_allowed:
            raise _reads_files(name)
    if function := next(filter(_READING_FILES.fullmatch, _called(query, dialect)), None):
        raise _reads_files(f"{function}()")


def _reads_files(what: str) -> SettingsError:
    return SettingsError(f"With --no-files, a query reads only the dataset's tables, not {what}.")


def _called(query: str, dialect: str) -> list[str]:
    tokens = sqlglot.tokenize(query, dialect)
    return [
        name.text
        for name, following in pairwise(tokens)
        if following.token_type is sqlglot.TokenType.L_PAREN
    ]
