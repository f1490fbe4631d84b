"""The model files as SQL for one engine."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from pathlib import Path

import sqlglot
from sqlglot import exp

from ...sources.common import Table
from ...sources.files.charge_types import CHARGE_TYPES
from ...sources.registry import PROVIDERS
from ..warehouse.dialect import DUCKDB, Dialect
from . import zones
from .tables import MODELS

FOLDER = Path(__file__).parent

_MACRO = re.compile(r"^create macro (\w+)\((.*?)\) as\s(.*?);$", re.MULTILINE | re.DOTALL)
_STAND_IN = re.compile(r"""(["`]?)\bstored_table_(\w+)\1""")
_COLUMN_COMMENT = re.compile(r"(\w+),?  -- (.*)")

# What a provider's mapping selects. docs/architecture.md describes each.
_LINE_COLUMNS = (
    *("account", "record_id", "period_start", "period_end", "recorded_at", "usage_date"),
    *("product", "subject", "subject_name", "meter", "quantity", "unit"),
    *("reported_cost", "reported_amount", "reported_currency", "is_included"),
)
_NO_TEXT = "cast(null as text)"
_OPTIONAL_LINE_COLUMNS = {
    "reported_list_cost": "as_cost(null)",
    "reported_pricing_unit": "unit",
    "reported_basis": "cast('reported' as text)",
    "effective_cost": "as_amount(null)",
    **dict.fromkeys(("billing_period_start", "billing_period_end"), "cast(null as timestamptz)"),
    **dict.fromkeys(("reported_charge_type", "invoice_id", "invoice_issuer"), _NO_TEXT),
    **dict.fromkeys(("charge_class", "charge_frequency", "billed_unit"), _NO_TEXT),
}
IMPORTED = "imported_lines"
"""Stands among providers' names for all that came as files."""
LARGE_COSTS = {"large_costs": "true"}
"""The variable that gives `cost` fewer decimals."""
_USUAL_VARIABLES = {"by_subject_name": "no", "by_meter": "no"}

Macros = Mapping[str, tuple[list[str], exp.Expr]]
Items = frozenset[tuple[str, str]]


class Renderer:
    """`qualify` turns a bare table name into the engine's own, as SQL. `tables` puts a query in
    the place of each table that it names.
    """

    def __init__(
        self,
        dialect: Dialect,
        variables: Mapping[str, str],
        qualify: Callable[[str], str],
        tables: Mapping[str, str] = {},
    ) -> None:
        self._dialect = dialect
        self._variables = {**_USUAL_VARIABLES, **variables}
        self._qualify = qualify
        self._tables = {**_provider_lines(), **tables}

    def model(self, name: str, **tables: str) -> str:
        return self.query(source(name), **tables)

    def query(self, sql: str, **tables: str) -> str:
        variables, queries = (
            frozenset(m.items()) for m in (self._variables, self._tables | tables)
        )
        text = _translated(sql, self._dialect, variables, queries)
        return _STAND_IN.sub(lambda found: self._qualify(found[2]), text)


@lru_cache(maxsize=256)  # translating takes longer than building a small partition
def _translated(sql: str, dialect: Dialect, variables: Items, tables: Items) -> str:
    """With a stand-in for each table's name."""

    def parse(text: str, queries: Mapping[str, str]) -> exp.Expr:
        tree = _parsed(text, dialect, variables).copy()
        # CTEs become subqueries: DuckDB 1.4 cannot read a newer one's view that nests them, and
        # for some engines SQLGlot moves them all to the top, where two files' names could clash.
        own: dict[str, exp.Expr] = {}
        ctes = [cte.pop() for cte in list(tree.find_all(exp.CTE))]
        tree.set("with_", None)
        for cte in ctes:
            own[cte.alias] = resolve(cte.this, own, queries)
        return resolve(tree, own, queries)

    def resolve(
        tree: exp.Expr, own: Mapping[str, exp.Expr], queries: Mapping[str, str]
    ) -> exp.Expr:
        for table in list(tree.find_all(exp.Table)):
            found: exp.Expr
            if table.name in own:
                found = exp.Subquery(this=own[table.name].copy())
            elif table.name in queries:
                others = {name: query for name, query in queries.items() if name != table.name}
                found = exp.Subquery(this=parse(queries[table.name], others))
            else:
                found = exp.table_(f"stored_table_{table.name}")
            found.set("alias", exp.TableAlias(this=exp.to_identifier(table.alias_or_name)))
            table.replace(found)
        return tree

    # `position` and `timestamp` are reserved words in some engines.
    tree = dialect.adapt(parse(sql, dict(tables)))
    return tree.sql(dialect.name, copy=False, comments=False, identify=dialect != DUCKDB)


@lru_cache(maxsize=64)
def _parsed(sql: str, dialect: Dialect, variables: Items) -> exp.Expr:
    values = dict(variables)
    macros = dict(_macros(dialect))
    macros |= _zone_macros(values.get("timezone", "UTC"), "shift_by_lookup" in macros)
    if values.keys() & LARGE_COSTS:
        macros["as_cost"] = macros["as_amount"]
    tree = _expand(sqlglot.parse_one(sql, DUCKDB.name), macros)
    for variable in list(tree.find_all(exp.Placeholder)):
        variable.replace(exp.Literal.string(values[variable.name]))
    return tree


def source(model: str) -> str:
    return _text(f"ledger/{model}.sql")


def description(model: str) -> str:
    return source(model).partition("\n")[0].removeprefix("-- ")


def column_descriptions(model: Table) -> dict[str, str]:
    """From the comments in the model's file. A column without one is as in the models before."""
    described: dict[str, str] = {}
    for table in MODELS[: MODELS.index(model) + 1]:
        described |= dict(_COLUMN_COMMENT.findall(source(table.name)))
    return {column: described[column] for column in model.columns}


@cache
def fingerprint(variables: Items) -> str:
    """Changes whenever a model does, a variable, or the zone's rules."""
    texts = [path.read_text("utf-8") for path in sorted(FOLDER.rglob("*.sql"))]
    texts += [zones.to_wall_clock(dict(variables)["timezone"]), _charge_type_of()]
    texts.append(str(sorted(variables)))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def lines_of(providers: Iterable[str]) -> str:
    return " union all ".join(map(_lines_of, providers))


@cache
def _lines_of(provider: str) -> str:
    mapping = _mapping(provider)
    optional = (
        column if re.search(rf"\bas {column}\b", mapping) else f"{default} as {column}"
        for column, default in _OPTIONAL_LINE_COLUMNS.items()
    )
    columns = ", ".join([*_LINE_COLUMNS, *optional])
    name = "provider" if provider == IMPORTED else f"'{provider}' as provider"
    return f"select {name}, {columns} from {provider}"


def _mapping(provider: str) -> str:
    return source(IMPORTED) if provider == IMPORTED else _queries_of(provider)[0]


def raw_totals(provider: str) -> str:
    """Empty for a provider whose raw rows add up to nothing, such as counters."""
    return _queries_of(provider)[1]


@cache
def _queries_of(provider: str) -> tuple[str, str]:
    mapping, _, totals = _text(f"providers/{provider}.sql").partition(";\n")
    return mapping, totals


@cache
def _provider_lines() -> dict[str, str]:
    """`provider_lines` is all the mappings together."""
    mappings = {name: _mapping(name) for name in (*PROVIDERS, IMPORTED)}
    return {"provider_lines": lines_of(mappings), **mappings}


def _text(path: str) -> str:
    return (FOLDER / path).read_text("utf-8")


@cache
def _macros(dialect: Dialect) -> Macros:
    generated = {"charge_type_of": (["word"], sqlglot.parse_one(_charge_type_of(), DUCKDB.name))}
    macros = generated if dialect == DUCKDB else dict(_macros(DUCKDB))
    file = f"macros/{dialect.macros or dialect.name}.sql"
    if (FOLDER / file).exists():
        for name, parameters, body in _MACRO.findall(_text(file)):
            macros[name] = parameters.split(", "), sqlglot.parse_one(body, dialect.name)
    return macros


def _charge_type_of() -> str:
    key = "lower(replace(replace(replace(word, ' ', ''), '_', ''), '-', ''))"
    # FOCUS's own spellings first, which spares most rows the rest.
    usual = (f"when word = '{kind.capitalize()}' then '{kind}'" for kind in CHARGE_TYPES)
    others = (
        f"when {key} in ({', '.join(map(repr, words))}) then '{kind}'"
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


def _grouped(node: exp.Expr) -> exp.Expr:
    return exp.Paren(this=node) if isinstance(node, exp.Binary) else node
