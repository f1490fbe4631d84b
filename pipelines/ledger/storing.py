"""Writing what the models read. Its loss would change no sum of the raw costs, so it is counted."""

import pyarrow as pa

from ...sources.common import Table
from ..warehouse import Session, Sql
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
