"""What loading some rows will do to a table, worked out before the load."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common.records.tables import ACCOUNT, WITHDRAWN, Table


@dataclass(frozen=True)
class Change:
    table: Table
    rows: pa.Table
    """With all of the table's columns, and with the placeholders of emptied groups."""
    matches: pa.Table
    """The `locating_columns` of the stored rows, of any account, with the same keys."""

    @cached_property
    def replaced(self) -> pa.Table:
        """The `matches` that the rows take the place of."""
        if not self.matches.num_rows:
            return self.matches
        return semi_join(self.matches, self.rows, [ACCOUNT, *matching_columns(self.table)])

    @cached_property
    def real_rows(self) -> pa.Table:
        return self.rows.filter(self.rows[WITHDRAWN].is_null()) if self.table.group else self.rows

    @property
    def only_adds(self) -> bool:
        """Then it can be appended. A merge writes every row twice, and sorts them in between."""
        return not self.replaced.num_rows and self._keys.num_rows == self.real_rows.num_rows

    @property
    def rows_to_load(self) -> pa.Table:
        return self.real_rows if self.only_adds else self.rows

    @property
    def rows_added(self) -> Counter[str]:
        """By account. It is negative where more rows go than come."""
        added = _by_account(self._keys)
        added.subtract(_by_account(self.replaced))
        return added

    @property
    def net_rows(self) -> int:
        return self.real_rows.num_rows if self.only_adds else self.rows_added.total()

    @cached_property
    def _keys(self) -> pa.Table:
        keys = self.real_rows.select(self.table.full_key)
        return keys.group_by(keys.column_names, use_threads=False).aggregate([])


class Append(Change):
    """Rows that go in as they are, whatever their keys."""

    only_adds = True


def matching_columns(table: Table) -> list[str]:
    """A new row replaces the stored ones of its account that equal it in these."""
    return list(table.group or table.key)


def locating_columns(table: Table) -> list[str]:
    return list(dict.fromkeys([ACCOUNT, *table.required]))


def _by_account(rows: pa.Table) -> Counter[str]:
    return Counter({c["values"]: c["counts"] for c in pc.value_counts(rows[ACCOUNT]).to_pylist()})


def semi_join(rows: pa.Table, others: pa.Table, key: list[str]) -> pa.Table:
    return rows.join(others.select(key), key, join_type="left semi")


def anti_join(rows: pa.Table, others: pa.Table, key: list[str]) -> pa.Table:
    return rows.join(others.select(key), key, join_type="left anti")
