"""The models. Each is a file in `sql/models`. docs/architecture.md describes its header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from pathlib import Path

import pyarrow as pa
import sqlglot
from sqlglot import exp

from ...sources.common import DATE, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, Table
from ..warehouse.dialect import DUCKDB
from .customer_tables import CUSTOMER_DAYS, SHARED_PARTS
from .render import CAST_TYPES, SQL_FOLDER, TAG_COLUMNS

LINES = "provider_lines"
"""What the first model reads: the lines of all inputs."""

_HEADER = re.compile(r"^-- ([a-z -]+): (.*)$", re.MULTILINE)
_KEYS = ("grain", "inputs", "tie-out", "stored as")
_COLUMN_COMMENT = re.compile(r"(\w+),?  -- (.*)")
_MACRO_TYPES = {
    **{"as_cost": PRECISE_NUMBER, "as_amount": NUMBER, "as_quantity": NUMBER},
    **{"month_of": DATE, "local_date": DATE},
}
_LINE_TYPES = {
    "usage_date": DATE,
    **dict.fromkeys(("period_start", "period_end", "recorded_at"), TIME),
    **dict.fromkeys(("billing_period_start", "billing_period_end"), TIME),
}


@dataclass(frozen=True, eq=False)
class Model:
    table: Table
    sql: str
    description: str
    comments: Mapping[str, str]
    """By column."""
    inputs: tuple["Model", ...]
    """The other models that it reads."""
    tie_out: Mapping[str, str]
    """Each column of `daily_usage` whose sum it must equal, with its own aggregate for that."""
    is_table: bool
    """Where an engine has no views, every model is one."""
    has_tags: bool
    shares_cost: bool

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def dated_by(self) -> str:
        return "usage_date" if "usage_date" in self.table.columns else "usage_month"

    @property
    def is_monthly(self) -> bool:
        """Then it is built for whole months."""
        return self.dated_by == "usage_month" or any(other.is_monthly for other in self.inputs)

    @property
    def spans_providers(self) -> bool:
        """Then it is built after all of them, by the month."""
        is_own = "provider" in self.table.columns and not self.shares_cost
        return not is_own or any(other.spans_providers for other in self.inputs)

    @property
    def cost_columns(self) -> list[str]:
        """Those that have fewer decimals in a ledger with large costs."""
        return [name for name, kind in self.table.columns.items() if kind == PRECISE_NUMBER]

    def typed(self, *, has_large_costs: bool, tags: Sequence[str]) -> Table:
        wider = dict.fromkeys(self.cost_columns if has_large_costs else (), NUMBER)
        added = dict.fromkeys(tags if self.has_tags else (), TEXT)
        return replace(self.table, columns={**self.table.columns, **wider, **added})


def read_models(folder: Path) -> list[Model]:
    """Each comes after those that it reads."""
    texts = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.sql"))}
    headers = {name: dict(_HEADER.findall(text)) for name, text in texts.items()}
    for name, header in headers.items():
        _require(header.keys() >= set(_KEYS), name, f"its header needs {', '.join(_KEYS)}")
    inputs = {
        name: set(_listed(header["inputs"])) & texts.keys() for name, header in headers.items()
    }
    models: dict[str, Model] = {}
    for name in TopologicalSorter(inputs).static_order():
        models[name] = _model(
            name, texts[name], headers[name], [models[n] for n in sorted(inputs[name])]
        )
    return list(models.values())


def _model(name: str, sql: str, header: Mapping[str, str], inputs: Sequence[Model]) -> Model:
    tree = sqlglot.parse_one(sql, DUCKDB.name)
    read = {t.name for t in tree.find_all(exp.Table)} - {c.alias for c in tree.find_all(exp.CTE)}
    _require(
        read == set(_listed(header["inputs"])), name, f"its inputs are {', '.join(sorted(read))}"
    )

    known, comments = dict(_LINE_TYPES), dict[str, str]()
    for model in inputs:
        known, comments = known | dict(model.table.columns), comments | dict(model.comments)
    comments |= _COLUMN_COMMENT.findall(sql)
    assert isinstance(tree, exp.Query)
    types = {column.alias_or_name: _type(name, column, known) for column in tree.selects}
    has_tags = types.pop(TAG_COLUMNS, None) is not None
    for column in _listed(header["grain"]):
        _require(column in types, name, f"it lacks the column {column}")
    _require(
        types.keys() & {"usage_date", "usage_month"}, name, "it needs usage_date or usage_month"
    )
    for column in types:
        _require(
            column in comments, name, f"describe its new column, as in `{column},  -- What it is.`"
        )
    _require(header["stored as"] in ("view", "table"), name, "it is stored as a view or a table")
    sums = dict(re.findall(r"(\w+) = (.+?)(?=, \w+ = |$)", header["tie-out"]))
    _require(sums or name == "daily_usage", name, "write its tie-out like `cost = sum(cost)`")

    about = sql.partition("\n")[0].removeprefix("-- ")
    time = "recorded_at" if "recorded_at" in types else None
    return Model(
        table=Table(name, types, key=(), time=time, per_account=False),
        sql=sql,
        description=f"{about} Grain: {header['grain']}.",
        comments={column: comments[column] for column in types},
        inputs=tuple(inputs),
        tie_out=sums,
        is_table=header["stored as"] == "table",
        has_tags=has_tags,
        shares_cost=bool(read & {SHARED_PARTS, CUSTOMER_DAYS})
        or any(m.shares_cost for m in inputs),
    )


def _type(model: str, column: exp.Expr, known: Mapping[str, pa.DataType]) -> pa.DataType:
    """By its outermost macro or cast, or else as the inputs' column of the same name."""
    value, name = column.unalias(), column.alias_or_name
    if isinstance(value, exp.Anonymous) and value.name in _MACRO_TYPES:
        return _MACRO_TYPES[value.name]
    if isinstance(value, exp.Count):
        return INTEGER
    if isinstance(value, exp.Cast) and (kind := value.to.sql(DUCKDB.name).lower()) in CAST_TYPES:
        return CAST_TYPES[kind]
    ways = f"one of {', '.join(_MACRO_TYPES)}, or a cast to one of {', '.join(CAST_TYPES)}"
    is_plain = isinstance(value, exp.Column)
    _require(is_plain or name in known, model, f"give {name} a type, with {ways}")
    return known.get(value.name if is_plain else name, TEXT)


def _listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _require(holds: object, model: str, advice: str) -> None:
    if not holds:
        raise ValueError(f"The model {model}.sql cannot be used: {advice}.")


MODELS = read_models(SQL_FOLDER / "models")
PROVIDER_MODELS = [model for model in MODELS if not model.spans_providers]
USAGE_RECORDS, DAILY_USAGE, CUSTOMER_COSTS, BOOKED_SPEND = (
    next(model for model in MODELS if model.name == name)
    for name in ("usage_records", "daily_usage", "customer_costs", "booked_spend")
)
