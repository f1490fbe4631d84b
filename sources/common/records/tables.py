"""Raw tables: their keys, and the type of every column seen so far."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from dlt.common.destination import DestinationCapabilitiesContext
from dlt.common.libs.pyarrow import get_py_arrow_datatype
from dlt.common.schema.typing import TTableSchemaColumns

TEXT = pa.string()
FLAG = pa.bool_()
DATE = pa.date32()
TIME = pa.timestamp("us", tz="UTC")
INTEGER = pa.int64()
"""For identifiers only. A measure may turn fractional, and a column cannot change its type."""
WHOLE_NUMBER = pa.decimal128(38, 0)
COUNT = pa.decimal128(38, 10)
NUMBER = pa.decimal128(38, 18)
PRECISE_NUMBER = pa.decimal128(38, 28)
"""Holds every digit of a .NET decimal or a printed double, below ten thousand million."""

ACCOUNT = "account"
LIST_PATH = "list_path"
POSITION = "position"
"""A row's place among those of its group, where rows have no id. It means nothing else."""
WITHDRAWN = "_withdrawn"
"""Set on a placeholder row that makes dlt delete the rest of its group. Never stored."""

Columns = Mapping[str, pa.DataType]


@dataclass(frozen=True)
class ChildTable:
    """What is known beforehand about a list inside a record."""

    columns: Columns = field(default_factory=dict)
    costs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    name: str
    columns: Columns
    key: tuple[str, ...]
    """With `account`, identifies a row. A record without it is rejected."""
    time: str | None = None
    """A record without it is rejected."""
    costs: tuple[str, ...] = ()
    """A record is rejected if one of these is there but is not a number."""
    currency: str | None = None
    """The column that names the currency of the costs, if that can vary."""
    group: tuple[str, ...] = ()
    """The part of the key whose rows are replaced together, so that one can be withdrawn."""
    signature: tuple[str, ...] = ()
    """Two accounts' rows that agree in these are the same charge. Ids alone may coincide."""
    volatile: tuple[str, ...] = ()
    """These change with every read, so a change in them alone is not loaded."""
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By a column that holds a subject's name, those that may hold the subject."""
    lists: Mapping[str, ChildTable] = field(default_factory=dict)
    per_account: bool = True
    is_public: bool = False
    """Its few rows are shown to every user who may read any of the dataset."""

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def required(self) -> tuple[str, ...]:
        return (*self.key, self.time) if self.time else self.key

    @property
    def full_key(self) -> tuple[str, ...]:
        return (ACCOUNT, *self.key) if self.per_account else self.key

    @property
    def all_columns(self) -> dict[str, pa.DataType]:
        account = {ACCOUNT: TEXT} if self.per_account else {}
        return {**account, **self.columns, **({WITHDRAWN: FLAG} if self.group else {})}

    def child(self, name: str) -> "Table":
        """The table of a list at any depth. It refers to the record by the record's own key."""
        known = self.lists.get(name.removeprefix(f"{self.name}__"), ChildTable())
        parent_key = {f"parent_{column}": self.columns[column] for column in self.key}
        return Table(
            name,
            {**parent_key, LIST_PATH: TEXT, **known.columns},
            key=(*parent_key, LIST_PATH),
            costs=known.costs,
            group=tuple(f"parent_{column}" for column in self.group or self.key),
        )

    def known_children(self) -> list["Table"]:
        return [self.child(f"{self.name}__{path}") for path in self.lists]


REJECTED_RECORDS = Table(
    "rejected_records",
    {"table_name": TEXT, "record_hash": TEXT, "provider": TEXT}
    | {"reason": TEXT, "record": TEXT, "rejected_at": TIME},
    key=("table_name", "record_hash"),
)


class Catalog:
    """A column keeps the type that it first had, in every batch and for every account.

    dlt does not coerce Arrow data: 1.5 sent to an integer column is stored as 2, and "n/a" fails
    this load and every later one.
    """

    def __init__(self, roots: Iterable[Table], stored: Mapping[str, TTableSchemaColumns]) -> None:
        self.lock = threading.RLock()
        self.tables: dict[str, Table] = {}
        self._types: dict[str, dict[str, pa.DataType]] = {}
        for root in roots:
            seen = [n for n in stored if n.startswith(f"{root.name}__") and LIST_PATH in stored[n]]
            for table in (root, *root.known_children(), *map(root.child, seen)):
                self.types(table).update(arrow_types(stored.get(table.name, {})))

    def types(self, table: Table) -> dict[str, pa.DataType]:
        """The live mapping of column to type. Hold `lock` while using it."""
        if table.name not in self.tables:
            self.tables[table.name] = table
            self._types[table.name] = table.all_columns
        return self._types[table.name]

    def layout(self) -> dict[Table, pa.Schema]:
        with self.lock:
            return {table: pa.schema(self.types(table)) for table in self.tables.values()}

    def children(self, root: Table) -> list[Table]:
        with self.lock:
            return [t for name, t in self.tables.items() if name.startswith(f"{root.name}__")]


def arrow_types(columns: TTableSchemaColumns) -> dict[str, pa.DataType]:
    capabilities = DestinationCapabilitiesContext.generic_capabilities()
    simple = {"text": TEXT, "bigint": INTEGER, "timestamp": TIME}
    simple["wei"] = WHOLE_NUMBER  # as dlt reads that type back from DuckDB
    return {
        name: simple.get(kind) or get_py_arrow_datatype(column, capabilities, "UTC")
        for name, column in columns.items()
        if (kind := column.get("data_type")) and not name.startswith("_dlt_")
    }


def mistyped_columns(table: Table, stored: TTableSchemaColumns) -> dict[str, pa.DataType]:
    """Those that are declared as decimals or as text, and stored as something else."""
    return {
        name: kind
        for name, kind in arrow_types(stored).items()
        if (declared := table.columns.get(name))
        and (
            not pa.types.is_decimal(kind)
            if pa.types.is_decimal(declared)
            else declared == TEXT != kind
        )
    }


def table_hints(table: Table) -> dict[str, Any]:
    """How dlt is to write the table."""
    hints: dict[str, Any] = {
        "table_name": table.name,
        "write_disposition": "merge" if table.key else "append",
        "primary_key": table.full_key,
    }
    if table.group:
        hints["merge_key"] = (ACCOUNT, *table.group)
        hints["columns"] = {WITHDRAWN: {"data_type": "bool", "hard_delete": True}}
    return hints
