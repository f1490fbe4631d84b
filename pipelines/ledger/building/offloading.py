"""Rolls up a warehouse's rows with a DuckDB in this process.

A row store such as PostgreSQL takes about ten times as long over the same SQL, so it is quicker to
copy a partition's raw rows out, and its days back in. The views are still the warehouse's own.
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import duckdb
import pyarrow as pa

from ....sources.common import Table
from ....sources.common.records.tables import arrow_types
from ...warehouse import Session, Sql
from ...warehouse.dialect import DUCKDB
from ...warehouse.local_duckdb import in_memory
from ...warehouse.reader import ROWS_PER_BATCH
from ...warehouse.session import CsvSession
from ...warehouse.statement import EVERY_ROW, Quoting, columns
from ..exchange_rates import FX_RATES
from ..models import DAILY_USAGE
from ..partition import Partition
from ..rules.customers import CUSTOMER_MATCHES
from ..rules.rates import RATE_CARD, TIERED_COSTS
from .builder import Builder
from .matches import KEYS, KEYS_QUERY, save_matches

_LONGEST_LINE_BYTES = 16_000_000
_CSV_VIEW = r"""
    CREATE VIEW $table AS FROM read_csv(
        $file, columns = {$types}, auto_detect = false, header = false, allow_quoted_nulls = false,
        delim = ',', quote = '"', escape = '"', new_line = '\n', parallel = false,
        max_line_size = $longest, buffer_size = $longest
    )
"""
_text = Quoting(DUCKDB).text


class OffloadingBuilder(Builder):
    most_raw_rows = 125_000

    def _rebuild(self, session: Session, days: Partition) -> None:
        assert isinstance(session, CsvSession)
        needed = dict.fromkeys((RATE_CARD, FX_RATES), EVERY_ROW)
        if session.has(TIERED_COSTS):
            needed[TIERED_COSTS] = days.rows()
        for source in self._queries.inputs[days.provider]:
            if (own := source.rows_needed(days)) is None:
                super()._rebuild(session, days)
                return
            needed |= own
        with (
            tempfile.TemporaryDirectory(dir=session.working_folder) as folder,
            in_memory(session.memory_limit, threads=1) as engine,
        ):
            _copy_out(session, needed, engine, Path(folder))
            if self._queries.rules is not None:
                keys = engine.sql(_text(self._queries.of_lines(KEYS_QUERY, days)))
                matches = save_matches(
                    session, self._matcher(), days, keys.to_arrow_reader(ROWS_PER_BATCH).cast(KEYS)
                )
                engine.register(CUSTOMER_MATCHES.name, matches)
            daily = engine.sql(_text(self._queries.model(DAILY_USAGE, days)))
            daily.write_csv(str(path := Path(folder, "days")), header=False)
            with path.open("rb") as file:
                session.replace_from_csv(self._queries.table(DAILY_USAGE), file, days.rows())
        for model in self._by_day:
            if model is not DAILY_USAGE:
                self._overwrite(session, model, days)


def _copy_out(
    session: CsvSession,
    needed: Mapping[Table, Sql],
    engine: duckdb.DuckDBPyConnection,
    folder: Path,
) -> None:
    """As views of the same names, with the types that the columns really have."""
    stored = session.columns(tuple(table.name for table in needed))
    for table, where in needed.items():
        own = arrow_types(stored.get(table.name, {}))
        schema = pa.schema({name: own.get(name, kind) for name, kind in table.all_columns.items()})
        query = Sql(
            "SELECT $names FROM $t WHERE $where", names=columns(schema.names), t=table, where=where
        )
        with (path := folder / table.name).open("wb") as file:
            session.copy_out(query, file)
        kinds = zip(schema.names, engine.from_arrow(schema.empty_table()).types, strict=True)
        types = [Sql("$name: $kind", name=name, kind=str(kind)) for name, kind in kinds]
        values = {"table": table, "file": str(path), "types": types, "longest": _LONGEST_LINE_BYTES}
        engine.execute(_text(Sql(_CSV_VIEW, **values)))
