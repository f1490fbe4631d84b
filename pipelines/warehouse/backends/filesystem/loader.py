"""Loads into Delta tables."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from dlt.extract import DltResource

from .....sources.common import DATE, TEXT
from .....sources.common.records.tables import WITHDRAWN, table_hints
from ...changes import Change, anti_join, locating_columns, semi_join
from ...dlt_schema import parquet_resource
from ...loader import Loader
from ...statement import Sql, columns
from .delta_tables import MONTH
from .session import LakeSession


class LakeLoader(Loader):
    session: LakeSession

    def _resource(self, change: Change, folder: Path) -> DltResource:
        table, rows = change.table, change.real_rows
        hints: dict[str, Any] = table_hints(table) | {"merge_key": (), "table_format": "delta"}
        hints["write_disposition"] = "append"
        if not change.only_adds:
            hints["write_disposition"] = {"disposition": "merge", "strategy": "upsert"}
            rows = self._as_upserts(change)
            if _keeps_times(change):  # then the merge can skip the files of other times
                hints["primary_key"] = locating_columns(table)
        if table.time:
            months = rows[table.time].cast(DATE).cast(TEXT)
            rows = rows.append_column(MONTH, pc.utf8_slice_codeunits(months, 0, len("YYYY-MM")))
            hints["columns"] = hints.get("columns", {}) | {
                MONTH: {"data_type": "text", "partition": True}
            }
        return parquet_resource(change, rows, folder, **hints)

    def _as_upserts(self, change: Change) -> pa.Table:
        """dlt's Delta merge knows only keys, and wants each once. So the stored rows that a group
        no longer has are named one by one, in place of the placeholders.
        """
        table = change.table
        once = Sql("SELECT DISTINCT ON ($key) * FROM incoming", key=columns(table.full_key))
        rows = self.session.with_incoming(change.real_rows, once).cast(change.rows.schema)
        if not table.group:
            return rows
        gone = anti_join(change.replaced, rows, list(table.full_key))
        gone = gone.append_column(WITHDRAWN, pa.repeat(True, gone.num_rows))
        return pa.concat_tables([rows, gone], promote_options="default")


def _keeps_times(change: Change) -> bool:
    """Whether every record that comes again has its stored time, and no other."""
    key, located = list(change.table.full_key), locating_columns(change.table)
    again = semi_join(change.real_rows.select(located), change.replaced, key)
    return key == located or not (
        anti_join(again, change.replaced, located).num_rows
        or anti_join(change.replaced, again, located).num_rows
    )
