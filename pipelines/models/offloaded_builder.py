"""Rolls up a warehouse's rows with a DuckDB in this process.

A row store such as PostgreSQL takes about ten times as long over the same SQL, so it is quicker to
copy a partition's raw rows out, and its days back in. The views are still the warehouse's own.
"""

import tempfile
from functools import cached_property
from pathlib import Path

import duckdb
import pyarrow as pa

from ...sources.common.records.tables import ACCOUNT, Table, arrow_types
from ...sources.files.charges import IMPORTED_ROWS
from ..warehouse import Session
from ..warehouse.dialect import DUCKDB
from ..warehouse.local_duckdb import in_memory
from ..warehouse.session import CsvSession
from . import customers, render
from .builder import CUSTOMER_KEYS, IN_PARTITION, Builder, near_partition
from .imported import IMPORTS, LOADED_BY_API
from .partitions import Partition
from .tables import CUSTOMER_MATCHES, DAILY_USAGE, FX_RATES, RATE_CARD

_LONGEST_LINE_BYTES = 16_000_000


class OffloadedBuilder(Builder):
    _most_raw_rows = 125_000

    @cached_property
    def _for_duckdb(self) -> render.Renderer:
        return render.Renderer(DUCKDB, self._variables, str, self._inputs)

    def _rebuild(self, session: Session, partition: Partition) -> None:
        assert isinstance(session, CsvSession)
        if (api := self._sources[partition.provider].api) and not api.has_history:
            super()._rebuild(session, partition)  # a snapshot is compared with all before it
            return
        with (
            tempfile.TemporaryDirectory(dir=session.working_folder) as folder,
            in_memory(session.memory_limit, threads=1) as engine,
        ):
            for table, condition in self._conditions(session, partition).items():
                self._copy_out(session, table, condition, engine, Path(folder, table.name))
            if self._matcher:
                query = self._sql(partition, CUSTOMER_KEYS, fresh=True, renderer=self._for_duckdb)
                keys = engine.sql(query).to_arrow_table().cast(customers.KEYS)
                engine.register(CUSTOMER_MATCHES.name, self._save_matches(session, partition, keys))
            model = render.source(DAILY_USAGE.name)
            daily = self._sql(partition, model, fresh=True, renderer=self._for_duckdb)
            engine.sql(daily).write_csv(str(days := Path(folder, "days")), header=False)

            name = session.name(DAILY_USAGE.name)
            with session.transaction(), days.open("rb") as file:
                session.sql.execute_sql(
                    f"DELETE FROM {name} WHERE {self._sql(partition, IN_PARTITION)}"
                )
                session.copy_in(DAILY_USAGE, file)

    def _conditions(self, session: Session, partition: Partition) -> dict[Table, str]:
        """The tables that the provider's mapping may read, and which of their rows it needs."""
        source = self._sources[partition.provider]
        conditions = dict.fromkeys((RATE_CARD, FX_RATES), "true")

        def within(table: Table) -> str:
            return self._filled(near_partition(session.column(table.time or "")), partition)

        if source.api:
            feed = source.api.feeds[0]
            key = ", ".join(map(session.column, feed.table.full_key))
            parents = (
                f"SELECT {key} FROM {session.name(feed.table.name)} WHERE {within(feed.table)}"
            )
            parent_key = ", ".join([ACCOUNT, *(f"parent_{name}" for name in feed.table.key)])
            conditions |= {t: within(feed.table) if t.time else "true" for t in feed.tables}
            conditions |= dict.fromkeys(
                feed.table.known_children(), f"({parent_key}) IN ({parents})"
            )
        if source.is_imported:
            own = session.match({"provider": partition.provider})
            # The import that replaces a marketplace seller's rows may have none of that name.
            conditions |= {IMPORTS: "true", LOADED_BY_API: own}
            conditions[IMPORTED_ROWS] = f"{own} AND {within(IMPORTED_ROWS)}"
        return conditions

    def _copy_out(
        self,
        session: CsvSession,
        table: Table,
        condition: str,
        engine: duckdb.DuckDBPyConnection,
        path: Path,
    ) -> None:
        stored = arrow_types(self._stored.get(table.name, {}))
        schema = pa.schema(
            {name: stored.get(name, kind) for name, kind in table.all_columns.items()}
        )
        columns = ", ".join(map(session.column, schema.names))
        select = f"SELECT {columns} FROM {session.name(table.name)} WHERE {condition}"
        with path.open("wb") as file:
            session.copy_out(select, file)
        types = dict(
            zip(schema.names, map(str, engine.from_arrow(schema.empty_table()).types), strict=True)
        )
        engine.execute(
            f"CREATE VIEW {table.name} AS FROM read_csv({DUCKDB.literal(str(path))}, "
            f"columns = {types}, auto_detect = false, header = false, allow_quoted_nulls = false, "
            f"delim = ',', quote = '\"', escape = '\"', new_line = '\\n', parallel = false, "
            f"max_line_size = {_LONGEST_LINE_BYTES}, buffer_size = {_LONGEST_LINE_BYTES})"
        )
