"""A page of records to Arrow batches: the table, its child tables, and the rejected records."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ..core.account import Account
from ..core.times import now
from . import jsontext
from .by_column import by_column
from .by_record import FlatPage, FlatTable, by_record
from .columns import infer_type, to_column
from .flatten import VARIANT_SUFFIX, identifier
from .page_decoder import as_sent
from .tables import ACCOUNT, INTEGER, REJECTED_RECORDS, TEXT, WITHDRAWN, Catalog, Table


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
        flat = by_column(page.records, page.table, catalog)
        flat = flat or by_record(as_sent(page.records), page.table, catalog)
        batches = _TypedPage(page, flat, account, catalog).batches()
        return [batch for batch in batches if batch.data.num_rows]


class _TypedPage:
    def __init__(self, page: Records, flat: FlatPage, account: Account, catalog: Catalog) -> None:
        self._page = page
        self._flat = flat
        self._root = page.table
        self._account = account
        self._catalog = catalog
        self._rejections = flat.rejections

    def batches(self) -> Iterator[Batch]:
        root = self._flat.root
        data = self._typed(root)
        self._reject_unidentified(root, data)
        typed_children = [(child, self._typed(child)) for child in self._flat.children.values()]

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

    def _typed(self, source: FlatTable) -> pa.Table:
        table = source.table
        types = self._catalog.types(table)
        columns = {}
        for name, (values, held) in source.columns.items():
            if (kind := types.get(name) or infer_type(name, values)) is None:
                continue
            columns[name], mismatches = to_column(values, types.setdefault(name, kind), held)
            originals = {position: _text(values[position]) for position in mismatches}
            if mismatches and name in (*table.required, *table.costs):
                for position in [p for p in mismatches if not columns[name][p].is_valid]:
                    reason = f"{name} is unusable: {originals.pop(position)[:80]}"
                    self._rejections.setdefault(source.origins[position], reason)
            if originals:
                variant = identifier(name + VARIANT_SUFFIX)
                types.setdefault(variant, TEXT)
                columns[variant] = pa.array(map(originals.get, range(len(values))), TEXT)
        return pa.table(columns)

    def _reject_unidentified(self, root: FlatTable, data: pa.Table) -> None:
        for name in self._root.required:
            column = data[name]
            if column.null_count or (column.type == TEXT and column.index("").as_py() >= 0):
                for origin, value in enumerate(root.columns[name].items):
                    if value in (None, ""):
                        self._rejections.setdefault(origin, f"{name} is missing")

    def _accepted(self, source: FlatTable, data: pa.Table) -> pa.Table:
        if not self._rejections or not source.origins:
            return data
        return data.filter([origin not in self._rejections for origin in source.origins])

    def _replacing(self, child: Table, root: FlatTable, data: pa.Table) -> pa.Table:
        """A record that comes again without its list of costs keeps those that it had."""
        if not child.costs or not root.origins:
            return self._accepted(root, data)
        listed = self._flat.listed[child.name] - self._rejections.keys()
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
        rows, sent = [], as_sent(self._page.records)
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
        return data.add_column(
            0, ACCOUNT, pa.repeat(pa.scalar(self._account.name, TEXT), data.num_rows)
        )


def _text(value: Any) -> str:
    return value if isinstance(value, str) else jsontext.dumps(value)
