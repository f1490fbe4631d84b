"""A page of records as flat tables: one for the records, and one for each list inside them.

`by_record` is the definition, and takes any page. `by_column.py` gives the same ten times as fast.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from . import jsontext
from .columns import Values
from .flatten import flatten, identifier
from .tables import ACCOUNT, LIST_PATH, WITHDRAWN, Catalog, Table

# Records that use data as field names would otherwise grow the schema until no load succeeds.
MAX_COLUMNS = 500
MAX_CHILD_TABLES = 50
OVERFLOW = "_overflow"

OUR_COLUMNS = frozenset({ACCOUNT, WITHDRAWN, OVERFLOW})
# System columns of PostgreSQL, DuckDB and Delta, and a lake's partition. They are avoided
# everywhere, so that names are the same on every destination.
ENGINE_COLUMNS = frozenset(
    {"tableoid", "xmin", "cmin", "xmax", "cmax", "ctid", "rowid", "_month"}
    | {"_change_type", "_commit_version", "_commit_timestamp"}
)

Row = dict[str, Any]


@dataclass
class FlatTable:
    table: Table
    origins: Sequence[int] = ()
    """For each row, the position in the page of the record that it came from."""
    columns: dict[str, Values] = field(default_factory=dict)


@dataclass
class FlatPage:
    root: FlatTable
    children: dict[str, FlatTable]
    """Every child table that is known, also those that this page has no rows for."""
    listed: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """For each child table, the records that had that list, if only an empty one."""
    rejections: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, table: Table, catalog: Catalog) -> "FlatPage":
        children = {child.name: FlatTable(child) for child in catalog.children(table)}
        return cls(FlatTable(table), children)


def reserved_names(table: Table, root: Table, catalog: Catalog) -> frozenset[str]:
    """A column that is already stored under an engine's name keeps it."""
    taken = OUR_COLUMNS.union(() if table is root else table.key)
    return taken | ENGINE_COLUMNS.difference(catalog.types(table))


def child_name(table: Table, column: str) -> str:
    return identifier(f"{table.name}__{column}")


def as_object(item: Any) -> Row:
    """A list's item, as the fields of a row."""
    return item if isinstance(item, dict) else {"value": item}


def by_record(records: Sequence[Any], table: Table, catalog: Catalog) -> FlatPage:
    page = FlatPage.empty(table, catalog)
    rows: dict[str, list[tuple[int, Row]]] = defaultdict(list)

    def flat(fields: Row, owner: Table, origin: int, path: str) -> Row:
        row = flatten(fields, reserved_names(owner, table, catalog))
        for cost in owner.costs:
            if isinstance(row.get(cost), list) or any(n.startswith(f"{cost}__") for n in row):
                page.rejections.setdefault(origin, f"{cost} is unusable: not a single number")
        for column in [name for name, value in row.items() if isinstance(value, list)]:
            items, name = row.pop(column), child_name(owner, column)
            page.listed[name].add(origin)
            if items and name not in page.children:
                if len(page.children) >= MAX_CHILD_TABLES:
                    row[column] = jsontext.dumps(items)
                    continue
                page.children[name] = FlatTable(table.child(name))
            for position, item in enumerate(items):
                place = f"{path}{position}"
                child = flat(as_object(item), page.children[name].table, origin, f"{place}.")
                rows[name].append((origin, child | {LIST_PATH: place}))
        return row

    for origin, record in enumerate(records):
        if not isinstance(record, dict):
            page.rejections[origin] = "the record is not a JSON object"
        fields = record if isinstance(record, dict) else {}
        rows[table.name].append((origin, flat(fields, table, origin, "")))
    for target in (page.root, *page.children.values()):
        target.origins = [origin for origin, _ in rows[target.table.name]]
        always = table.required if target is page.root else [LIST_PATH]
        own = [row for _, row in rows[target.table.name]]
        for name in _column_names(own, always, list(catalog.types(target.table))):
            target.columns[name] = Values.of([row.get(name) for row in own])
    return page


def _column_names(rows: list[Row], always: Sequence[str], known: list[str]) -> list[str]:
    """Also moves the fields that find no room into one JSON column."""
    names = dict.fromkeys(chain(always, chain.from_iterable(rows)))
    taken = set(known)
    new = [name for name in names if name not in taken]
    if not (overflowing := set(new[max(0, MAX_COLUMNS - len(known)) :])):
        return list(names)
    for row in rows:
        if extra := {name: value for name, value in row.items() if name in overflowing}:
            row[OVERFLOW] = jsontext.dumps(extra)
    return [*(name for name in names if name not in overflowing), OVERFLOW]
