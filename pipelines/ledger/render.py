"""The ledger's SQL files, as statements for any engine.

They are written for DuckDB, with the macros in `sql/macros` and with `$name` for a value. SQLGlot
translates each file once, into the template of an `Sql`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import sqlglot
from sqlglot import exp

from ...sources.common import DATE, FLAG, INTEGER, TEXT, TIME
from ...sources.files.charge_types import CHARGE_TYPES
from ..warehouse import Sql
from ..warehouse.dialect import DUCKDB, Dialect
from ..warehouse.statement import table_named
from ..warehouse.warehouse import digest
from . import zones

SQL_FOLDER = Path(__file__).with_name("sql")
TAG_COLUMNS, TAG_SEPARATOR = "tag_columns", "\x1f"
CAST_TYPES = {"text": TEXT, "date": DATE, "bigint": INTEGER, "boolean": FLAG, "timestamptz": TIME}
_MACRO = re.compile(r"^create macro (\w+)\((.*?)\) as\s(.*?);$", re.MULTILINE | re.DOTALL)
_STAND_IN = re.compile(r"""(["`]?)\bstand_in_(\w+)\1""", re.IGNORECASE)

Macros = Mapping[str, tuple[list[str], exp.Expr]]


@dataclass(frozen=True)
class Renderer:
    timezone: str = "UTC"
    has_large_costs: bool = False
    values: Mapping[str, str] = field(default_factory=dict)
    """For every query."""
    tags: tuple[str, ...] = ()
    """The columns that `tag_columns` stands for."""

    def query(self, text: str, tables: Mapping[str, Sql] = {}, /, **values: Any) -> Sql:
        """`tables` puts a query in the place of each table that it names."""

        def for_engine(dialect: Dialect) -> Sql:
            template, names = _translated(
                text, dialect, self.timezone, self.has_large_costs, self.tags
            )
            relations = {
                f"table_{name}": Sql("($it)", it=tables[name])
                if name in tables
                else table_named(name)
                for name in names
            }
            return Sql(template, **relations, **self.values, **values)

        return Sql("$query", query=for_engine)

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever a SQL file does, a value, or the zone's rules."""
        texts = [path.read_text("utf-8") for path in sorted(SQL_FOLDER.rglob("*.sql"))]
        return digest(
            "".join([*texts, zones.to_wall_clock(self.timezone), _charge_type_of(), repr(self)])
        )


@cache
def sql_file(path: str) -> str:
    return (SQL_FOLDER / path).read_text("utf-8")


@lru_cache(maxsize=512)  # translating takes longer than building a small partition
def _translated(
    text: str, dialect: Dialect, zone: str, is_large: bool, tags: tuple[str, ...]
) -> tuple[str, set[str]]:
    """The template, and the tables that it reads."""
    macros = dict(_macros(dialect))
    macros |= _zone_macros(zone, "shift_by_lookup" in macros)
    if is_large:
        macros["as_cost"] = macros["as_amount"]
    macros["tag_key"] = [], _tag_key(tags)
    tree = _expand(sqlglot.parse_one(text, DUCKDB.name), macros)
    if TAG_COLUMNS in text:
        _expand_tags(tree, tags)
    for variable in list(tree.find_all(exp.Placeholder)):
        variable.replace(exp.var(f"stand_in_{variable.name}"))

    # CTEs become subqueries: DuckDB 1.4 cannot read a newer one's view that nests them, and some
    # engines take them only at the top, where two files' names could clash.
    ctes = [cte.pop() for cte in list(tree.find_all(exp.CTE))]
    tree.set("with_", None)
    own: dict[str, exp.Expr] = {}
    tables = set()
    for name, query in [*((cte.alias, cte.this) for cte in ctes), ("", tree)]:
        for table in list(query.find_all(exp.Table)):
            found: exp.Expr
            if table.name in own:
                found = exp.Subquery(this=own[table.name].copy())
            else:
                found = exp.table_(f"stand_in_table_{table.name}")
                tables.add(table.name)
            found.set("alias", exp.TableAlias(this=exp.to_identifier(table.alias_or_name)))
            table.replace(found)
        own[name] = query

    # `position` and `timestamp` are reserved words in some engines.
    sql = dialect.adapt(tree).sql(
        dialect.name, copy=False, comments=False, identify=dialect != DUCKDB
    )
    return _STAND_IN.sub(lambda found: f"${found[2].lower()}", sql.replace("$", "$$")), tables


@cache
def _macros(dialect: Dialect) -> Macros:
    generated = {"charge_type_of": (["word"], sqlglot.parse_one(_charge_type_of(), DUCKDB.name))}
    macros = generated if dialect == DUCKDB else dict(_macros(DUCKDB))
    file = f"macros/{dialect.macros or dialect.name}.sql"
    if (SQL_FOLDER / file).exists():
        for name, parameters, body in _MACRO.findall(sql_file(file)):
            macros[name] = parameters.split(", "), sqlglot.parse_one(body, dialect.name)
    return macros


def _charge_type_of() -> str:
    key = "lower(replace(replace(replace(word, ' ', ''), '_', ''), '-', ''))"
    # FOCUS's own spellings first, which spares most rows the rest.
    usual = (f"when word = '{kind.capitalize()}' then '{kind}'" for kind in CHARGE_TYPES)
    others = (
        f"when {key} in ({', '.join(map(DUCKDB.literal, words))}) then '{kind}'"
        for kind, words in CHARGE_TYPES.items()
    )
    return f"case {' '.join([*usual, *others])} end"


@cache
def _zone_macros(zone: str, has_lookup: bool) -> Macros:
    bodies = {
        "to_wall_clock": (zones.by_lookup if has_lookup else zones.to_wall_clock)(zone),
        "from_wall_clock": zones.from_wall_clock(zone),
    }
    return {name: (["moment"], sqlglot.parse_one(sql, DUCKDB.name)) for name, sql in bodies.items()}


def _expand(tree: exp.Expr, macros: Macros) -> exp.Expr:
    def expand(node: exp.Expr) -> exp.Expr:
        if not isinstance(node, exp.Anonymous) or node.name.lower() not in macros:
            return node
        parameters, body = macros[node.name.lower()]
        arguments = dict(zip(parameters, node.expressions, strict=True))

        def substitute(part: exp.Expr) -> exp.Expr:
            is_parameter = isinstance(part, exp.Column) and part.name in arguments
            return _grouped(arguments[part.name].copy()) if is_parameter else part

        return _grouped(_expand(body.transform(substitute), macros))

    return tree.transform(expand, copy=False)


def _expand_tags(tree: exp.Expr, tags: Sequence[str]) -> None:
    def one(node: exp.Expr, tag: str) -> exp.Expr:
        (node := node.copy()).set("alias" if node.alias else "this", exp.to_identifier(tag))
        return node

    for owner in list(tree.find_all(exp.Select, exp.Group)):
        items: list[exp.Expr] = []
        for item in owner.expressions:
            items += [one(item, tag) for tag in tags] if item.output_name == TAG_COLUMNS else [item]
        owner.set("expressions", items)


@cache
def _tag_key(tags: Sequence[str]) -> exp.Expr:
    """All of a row's tags as one text, for a join or a match."""
    parts = (f"coalesce({tag}, ''), '{TAG_SEPARATOR}'" for tag in tags)
    return sqlglot.parse_one(f"concat({', '.join(parts)})" if tags else "''", DUCKDB.name)


def _grouped(node: exp.Expr) -> exp.Expr:
    return exp.Paren(this=node) if isinstance(node, exp.Binary) else node
