"""Writing what the models read. Its loss would change no sum of the raw costs, so it is counted."""

import pyarrow as pa

from ...sources.common import Table
from ..state.builds import mark_outdated
from ..warehouse import Session, Sql
from ..warehouse.dlt_schema import layout_of
from ..warehouse.errors import WarehouseError
from ..warehouse.statement import EVERY_ROW


class LedgerDiffers(WarehouseError):
    pass


def store(session: Session, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
    session.replace(table, rows, where)
    if (found := session.count(table, where)) != len(rows):
        raise LedgerDiffers(
            f"The ledger does not tie out: {len(rows):,} rows were written to {table.name}, and it "
            f"has {found:,}."
        )


def create_for_models(session: Session, *tables: Table) -> None:
    """Those that exist only once they are needed. The views do not read them yet."""
    if not session.has(*tables):
        mark_outdated(session)
        session.create(layout_of(tables))
        session.create_indexes(tables)
