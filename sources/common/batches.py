"""A page of records to Arrow batches: the table, its child tables, and the rejected records."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import pyarrow as pa

from . import jsontext
from .account import Account
from .columns import infer_type, to_column
from .flat_pages import FlatRecords
from .flatten import VARIANT_SUFFIX, flatten, identifier
from .tables import (
    ACCOUNT,
    INTEGER,
    LIST_PATH,
    REJECTED_RECORDS,
    TEXT,
    WITHDRAWN,
    Catalog,
    Table,
)
from .times import now

# Records that use data as field names would otherwise grow the schema until no load succeeds.
MAX_COLUMNS = 500
MAX_CHILD_TABLES = 50
OVERFLOW = "_overflow"

_RESERVED = frozenset({ACCOUNT, WITHDRAWN, OVERFLOW})

Row = dict[str, Any]


@dataclass(frozen=True)
class Records:
    """Records as the provider sent them."""

    table: Table
    records: Sequence[Any]
    emptied: Sequence[Mapping[str, Any]] = ()
    """Values of `table.group` that are known to have no rows any more."""


@dataclass(frozen=True)
class Batch:
    table: Table
    data: pa.Table
    records: int = 0
    """How many provider records these are: zero for child rows and placeholders."""

    @classmethod
    def empty(cls, table: Table, catalog: Catalog) -> "Batch":
        """Makes dlt create the table with all its columns."""
        with catalog.lock:
            return cls(table, pa.schema(catalog.types(table)).empty_table())


def to_batches(page: Records, account: Account, catalog: Catalog) -> list[Batch]:
    with catalog.lock:
        return [batch for batch in _Page(page, account, catalog).batches() if batch.data.num_rows]


@dataclass
class _Rows:
    """Flat rows bound for one table, and the record that each came from."""

    table: Table
    rows: list[Row] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    columns: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """In place of `rows`, for a page that came flat."""

    def values(self, name: str) -> Sequence[Any]:
        return self.columns[name] if self.columns else [row.get(name) for row in self.rows]


class _Page:
    def __init__(self, page: Records, account: Account, catalog: Catalog) -> None:
        self._page = page
        self._root = page.table
        self._account = account
        self._catalog = catalog
        self._children = {table.name: _Rows(table) for table in catalog.children(page.table)}
        self._rejections: dict[int, str] = {}
        self._listed: dict[str, set[int]] = defaultdict(set)
        """For each child table, the records that had that list, if only an empty one."""

    def batches(self) -> Iterator[Batch]:
        root = self._root_rows()
        data = self._typed(root)
        self._reject_unidentified(root, data)
        typed_children = [(child, self._typed(child)) for child in self._children.values()]

        accepted = self._accepted(root, data)
        emptied = self._emptied()
        yield self._batch(self._root, accepted, emptied, records=accepted.num_rows)
        for child, child_data in typed_children:
            parents = data.select(self._root.key).take(pa.array(child.origins, INTEGER))
            for name in self._root.key:
                child_data = child_data.append_column(f"parent_{name}", parents[name])
            # A record read again may have a shorter list, or none.
            replaced = self._replacing(child.table, root, data).select(emptied.column_names)
            groups = pa.concat_tables([replaced, emptied])
            groups = groups.rename_columns(child.table.group)
            yield self._batch(child.table, self._accepted(child, child_data), groups)
        if self._rejections:
            yield self._rejected()

    def _root_rows(self) -> _Rows:
        records = self._page.records
        origins = list(range(len(records)))
        if isinstance(records, FlatRecords):
            return _Rows(self._root, [], origins, records.columns())
        rows = []
        for origin, record in enumerate(records):
            if not isinstance(record, dict):
                self._rejections[origin] = "the record is not a JSON object"
            row = flatten(record, _RESERVED) if isinstance(record, dict) else {}
            self._reject_nested_costs(self._root, row, origin)
            rows.append(self._without_lists(row, self._root, origin, ""))
        return _Rows(self._root, rows, origins)

    def _without_lists(self, row: Row, table: Table, origin: int, path: str) -> Row:
        for name in [name for name, value in row.items() if isinstance(value, list)]:
            items = row.pop(name)
            child_name = identifier(f"{table.name}__{name}")
            self._listed[child_name].add(origin)
            if items and child_name not in self._children:
                if len(self._children) >= MAX_CHILD_TABLES:
                    row[name] = jsontext.dumps(items)
                    continue
                self._children[child_name] = _Rows(self._root.child(child_name))
            for position, item in enumerate(items):
                self._add_child_row(self._children[child_name], item, origin, f"{path}{position}")
        return row

    def _add_child_row(self, child: _Rows, item: Any, origin: int, path: str) -> None:
        fields = item if isinstance(item, dict) else {"value": item}
        row = flatten(fields, _RESERVED.union(child.table.key))
        self._reject_nested_costs(child.table, row, origin)
        row = self._without_lists(row, child.table, origin, f"{path}.")
        child.rows.append(row | {LIST_PATH: path})
        child.origins.append(origin)

    def _typed(self, source: _Rows) -> pa.Table:
        table = source.table
        types = self._catalog.types(table)
        columns = {}
        for name in source.columns or self._column_names(source):
            values = source.values(name)
            if (kind := types.get(name) or infer_type(name, values)) is None:
                continue
            columns[name], misfits = to_column(values, types.setdefault(name, kind))
            originals = {position: _text(values[position]) for position in misfits}
            if name in (*table.required, *table.costs):
                for position in [p for p in misfits if not columns[name][p].is_valid]:
                    reason = f"{name} is unusable: {originals.pop(position)[:80]}"
                    self._rejections.setdefault(source.origins[position], reason)
            if originals:
                variant = identifier(name + VARIANT_SUFFIX)
                types.setdefault(variant, TEXT)
                columns[variant] = pa.array(map(originals.get, range(len(values))), TEXT)
        return pa.table(columns)

    def _column_names(self, source: _Rows) -> list[str]:
        """Also moves the fields that find no room into one JSON column."""
        types = self._catalog.types(source.table)
        always = self._root.required if source.table is self._root else [LIST_PATH]
        names = dict.fromkeys(chain(always, chain.from_iterable(source.rows)))
        new = [name for name in names if name not in types]
        if not (homeless := set(new[max(0, MAX_COLUMNS - len(types)) :])):
            return list(names)
        for row in source.rows:
            if extra := {name: value for name, value in row.items() if name in homeless}:
                row[OVERFLOW] = jsontext.dumps(extra)
        return [*(name for name in names if name not in homeless), OVERFLOW]

    def _reject_nested_costs(self, table: Table, row: Row, origin: int) -> None:
        for cost in table.costs:
            if isinstance(row.get(cost), list) or any(n.startswith(f"{cost}__") for n in row):
                self._rejections.setdefault(origin, f"{cost} is unusable: not a single number")

    def _reject_unidentified(self, root: _Rows, data: pa.Table) -> None:
        for name in self._root.required:
            column = data[name]
            if column.null_count or (column.type == TEXT and column.index("").as_py() >= 0):
                for origin, value in enumerate(root.values(name)):
                    if value in (None, ""):
                        self._rejections.setdefault(origin, f"{name} is missing")

    def _accepted(self, source: _Rows, data: pa.Table) -> pa.Table:
        if not self._rejections or not source.origins:
            return data
        return data.filter([origin not in self._rejections for origin in source.origins])

    def _replacing(self, child: Table, root: _Rows, data: pa.Table) -> pa.Table:
        """A record that comes again without its list of costs keeps those that it had."""
        if not child.costs or not root.origins:
            return self._accepted(root, data)
        listed = self._listed[child.name] - self._rejections.keys()
        return data.filter([origin in listed for origin in root.origins])

    def _emptied(self) -> pa.Table:
        types = self._catalog.types(self._root)
        return pa.table(
            {
                name: pa.array([group[name] for group in self._page.emptied], types[name])
                for name in self._root.group or self._root.key
            }
        )

    def _batch(self, table: Table, data: pa.Table, replaced: pa.Table, records: int = 0) -> Batch:
        """Placeholders travel with the rows: in a later load they would delete them."""
        if replaced.num_rows:
            rest_of_key = table.key[len(table.group) :]
            filler = {name: "" if table.columns[name] == TEXT else -1 for name in rest_of_key}
            for name, value in {**filler, WITHDRAWN: True}.items():
                replaced = replaced.append_column(name, pa.repeat(value, replaced.num_rows))
            data = pa.concat_tables([data, replaced], promote_options="default")
        return Batch(table, self._with_account(data), records)

    def _rejected(self) -> Batch:
        rows, records = [], self._page.records
        sent = records.as_sent if isinstance(records, FlatRecords) else records
        for origin, reason in sorted(self._rejections.items()):
            record = jsontext.dumps(sent[origin])
            rows.append(
                {
                    "table_name": self._root.name,
                    "record_hash": hashlib.sha256(record.encode()).hexdigest()[:32],
                    "provider": self._account.provider,
                    "reason": reason,
                    "record": record,
                    "rejected_at": now(),
                }
            )
        data = pa.Table.from_pylist(rows, pa.schema(REJECTED_RECORDS.columns))
        return Batch(REJECTED_RECORDS, self._with_account(data), len(rows))

    def _with_account(self, data: pa.Table) -> pa.Table:
        return data.add_column(0, ACCOUNT, pa.repeat(self._account.name, data.num_rows))


def _text(value: Any) -> str:
    return value if isinstance(value, str) else jsontext.dumps(value)
